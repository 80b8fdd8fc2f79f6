//! Six applications like those whose databases the P-SQLITE paper measures.
//!
//! The paper names the databases and gives neither schemas nor transactions, so these are models.

mod phone;
mod user;
mod web;

use std::fmt;
use std::str::FromStr;

use rusqlite::{Connection, Result};
use tierstack_support::{Rng, unknown_word};

use self::user::User;

/// A phone application with a database of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum App {
    /// Cookies and form data, like `webview.db`.
    Browser,
    /// Site icons, like `webviewIcons.db`.
    Icons,
    /// The index of a web cache, like `webviewCache.db`.
    WebCache,
    /// A phone book and call log, like `contacts2.db`.
    Contacts,
    /// Text messages in threads, like `mmssms.db`.
    Messages,
    /// An alarm clock, like `alarms.db`.
    Alarms,
}

type Action = fn(&mut User<'_>) -> Result<()>;

/// What an application stores and does.
struct Model {
    name: &'static str,
    schema: &'static str,
    /// Fills the database when it is done this often.
    history: (u32, Action),
    /// The transactions, each with its share in percent.
    mix: &'static [(u64, Action)],
}

impl App {
    /// All six, in the order of the paper's Figure 7.
    pub const ALL: &[Self] =
        &[Self::Browser, Self::Icons, Self::WebCache, Self::Contacts, Self::Messages, Self::Alarms];

    /// The page size at which a page is one of the paper's chunks.
    pub const PAGE_SIZE: u32 = 2048;

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.model().name
    }

    /// Creates the tables in an empty database, and fills them as some months of use would.
    pub fn install(self, db: &Connection, seed: u64) -> Result<Activity> {
        let Model { schema, history: (count, action), .. } = self.model();
        let mut activity = Activity { app: self, rng: Rng::new(seed), clock: 1_300_000_000 };
        activity.perform(db, |user| {
            db.execute_batch(schema)?;
            (0..*count).try_for_each(|_| action(user))
        })?;
        Ok(activity)
    }

    fn model(self) -> &'static Model {
        match self {
            Self::Browser => &web::BROWSER,
            Self::Icons => &web::ICONS,
            Self::WebCache => &web::CACHE,
            Self::Contacts => &phone::CONTACTS,
            Self::Messages => &phone::MESSAGES,
            Self::Alarms => &phone::ALARMS,
        }
    }
}

impl fmt::Display for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for App {
    type Err = String;

    /// Letter case, spaces, hyphens and underscores do not matter.
    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |name: &str| name.replace([' ', '-', '_'], "").to_lowercase();
        Self::ALL.iter().copied().find(|app| plain(app.name()) == plain(text)).ok_or_else(|| {
            unknown_word("application", text, Self::ALL.iter().map(|app| app.name()))
        })
    }
}

/// The endless, seeded sequence of an installed application's transactions.
#[derive(Debug, Clone)]
pub struct Activity {
    app: App,
    rng: Rng,
    /// The application's own time, in seconds.
    clock: i64,
}

impl Activity {
    /// Runs and commits the next transaction. Every one changes the database.
    pub fn transact(&mut self, db: &Connection) -> Result<()> {
        let (mut roll, mix) = (self.rng.below(100), self.app.model().mix);
        for &(share, action) in mix {
            match roll.checked_sub(share) {
                Some(rest) => roll = rest,
                None => return self.perform(db, action),
            }
        }
        Ok(())
    }

    fn perform(
        &mut self,
        db: &Connection,
        action: impl FnOnce(&mut User<'_>) -> Result<()>,
    ) -> Result<()> {
        let transaction = db.unchecked_transaction()?;
        action(&mut User::new(db, &mut self.rng, &mut self.clock))?;
        transaction.commit()
    }
}
