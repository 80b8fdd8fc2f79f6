//! The phone book, text messages and the alarm clock.

use rusqlite::{Result, params};

use super::{Model, User};

pub(super) const CONTACTS: Model = Model {
    name: "contacts",
    schema: "
        CREATE TABLE contacts(id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT,
                              version INTEGER DEFAULT 1, times_contacted INTEGER DEFAULT 0,
                              last_contacted INTEGER);
        CREATE INDEX contacts_by_name ON contacts(name);
        CREATE TABLE details(id INTEGER PRIMARY KEY AUTOINCREMENT, contact INTEGER, kind TEXT,
                             value TEXT);
        CREATE INDEX details_by_contact ON details(contact, kind);
        CREATE INDEX details_by_value ON details(kind, value);
        CREATE TABLE name_lookup(token TEXT, contact INTEGER, PRIMARY KEY(token, contact));
        CREATE INDEX name_lookup_by_contact ON name_lookup(contact);
        CREATE TABLE calls(id INTEGER PRIMARY KEY AUTOINCREMENT, number TEXT, date INTEGER,
                           duration INTEGER);
        CREATE TRIGGER detail_changed AFTER UPDATE ON details BEGIN
            UPDATE contacts SET version = version + 1 WHERE id = new.contact;
        END;
        CREATE TRIGGER contact_deleted AFTER DELETE ON contacts BEGIN
            DELETE FROM details WHERE contact = old.id;
            DELETE FROM name_lookup WHERE contact = old.id;
        END;",
    history: (500, add_contact),
    mix: &[(45, log_call), (30, edit_contact), (20, add_contact), (5, delete_contact)],
};

fn add_contact(user: &mut User<'_>) -> Result<()> {
    let names = [user.text(3..=9), user.text(4..=11)];
    let contact = user.run("INSERT INTO contacts(name) VALUES (?)", [names.join(" ")])?;
    let details = [
        ("phone", user.phone_number()),
        ("email", format!("{}@{}", names[0], user.site())),
        ("address", user.text(20..=70)),
    ];
    for (kind, value) in &details[..user.between(1..=3) as usize] {
        user.run("INSERT INTO details VALUES (NULL, ?, ?, ?)", params![contact, kind, value])?;
    }
    names.iter().try_for_each(|token| {
        user.run("INSERT OR IGNORE INTO name_lookup VALUES (?, ?)", params![token, contact])
            .map(drop)
    })
}

/// Calls one of the first 400 contacts, and keeps the last 500 calls.
fn log_call(user: &mut User<'_>) -> Result<()> {
    let rank = user.favourite(user.count("contacts")?.min(400));
    let (contact, now, duration) =
        (user.id_at("contacts", rank)?, user.now(), user.between(0..=900));
    let call = user.run(
        "INSERT INTO calls SELECT NULL, value, ?, ? FROM details WHERE contact = ? AND kind = 'phone'",
        [now, duration, contact],
    )?;
    user.run("DELETE FROM calls WHERE id <= ?", [call - 500])?;
    let sql = "UPDATE contacts SET times_contacted = times_contacted + 1, last_contacted = ? WHERE id = ?";
    user.run(sql, [now, contact]).map(drop)
}

fn edit_contact(user: &mut User<'_>) -> Result<()> {
    let (contact, number) = (user.any_row("contacts")?, user.phone_number());
    let sql = "UPDATE details SET value = ? WHERE contact = ? AND kind = 'phone'";
    user.run(sql, params![number, contact]).map(drop)
}

fn delete_contact(user: &mut User<'_>) -> Result<()> {
    let contact = user.any_row("contacts")?;
    user.run("DELETE FROM contacts WHERE id = ?", [contact]).map(drop)
}

pub(super) const MESSAGES: Model = Model {
    name: "messages",
    schema: "
        CREATE TABLE threads(id INTEGER PRIMARY KEY, date INTEGER, snippet TEXT,
                             messages INTEGER, opened INTEGER);
        CREATE TABLE sms(id INTEGER PRIMARY KEY, thread INTEGER, date INTEGER, read INTEGER,
                         body TEXT);
        CREATE INDEX sms_by_thread ON sms(thread, date);
        CREATE TRIGGER sms_added AFTER INSERT ON sms BEGIN
            INSERT INTO threads VALUES (new.thread, new.date, substr(new.body, 1, 40), 1, NULL)
            ON CONFLICT DO UPDATE
            SET date = new.date, snippet = excluded.snippet, messages = messages + 1;
        END;
        CREATE TRIGGER sms_deleted AFTER DELETE ON sms BEGIN
            UPDATE threads SET messages = messages - 1 WHERE id = old.thread;
        END;",
    history: (2000, add_message),
    mix: &[(65, add_message), (30, open_latest_thread), (5, delete_message)],
};

fn add_message(user: &mut User<'_>) -> Result<()> {
    let (thread, now, sent) = (user.favourite(80), user.now(), user.between(0..=1));
    let body = user.text(5..=160);
    user.run("INSERT INTO sms VALUES (NULL, ?, ?, ?, ?)", params![thread, now, sent, body])
        .map(drop)
}

/// Marks the unread among the thread's last five messages as read.
fn open_latest_thread(user: &mut User<'_>) -> Result<()> {
    const LATEST: &str = "(SELECT id FROM threads ORDER BY date DESC LIMIT 1)";
    let now = user.now();
    user.run(&format!("UPDATE threads SET opened = ? WHERE id = {LATEST}"), [now])?;
    let shown = format!("SELECT id FROM sms WHERE thread = {LATEST} ORDER BY date DESC LIMIT 5");
    user.run(&format!("UPDATE sms SET read = 1 WHERE NOT read AND id IN ({shown})"), []).map(drop)
}

fn delete_message(user: &mut User<'_>) -> Result<()> {
    let message = user.any_row("sms")?;
    user.run("DELETE FROM sms WHERE id = ?", [message]).map(drop)
}

pub(super) const ALARMS: Model = Model {
    name: "alarms",
    schema: "
        CREATE TABLE alarms(id INTEGER PRIMARY KEY, minute INTEGER, days INTEGER, enabled INTEGER,
                            next_ring INTEGER, label TEXT);
        CREATE INDEX alarms_by_next_ring ON alarms(enabled, next_ring);",
    history: (8, add_alarm),
    mix: &[(50, reschedule_alarm), (40, toggle_alarm), (10, replace_alarm)],
};

fn add_alarm(user: &mut User<'_>) -> Result<()> {
    let (minute, days, now) = (user.between(0..=1439), user.between(0..=127), user.now());
    let label = user.text(0..=20);
    let sql = "INSERT INTO alarms VALUES (NULL, ?, ?, 1, ?, ?)";
    user.run(sql, params![minute, days, now + minute * 60, label]).map(drop)
}

fn reschedule_alarm(user: &mut User<'_>) -> Result<()> {
    let alarm = user.any_row("alarms")?;
    user.run("UPDATE alarms SET next_ring = next_ring + 86400 WHERE id = ?", [alarm]).map(drop)
}

fn toggle_alarm(user: &mut User<'_>) -> Result<()> {
    let alarm = user.any_row("alarms")?;
    user.run("UPDATE alarms SET enabled = NOT enabled WHERE id = ?", [alarm]).map(drop)
}

fn replace_alarm(user: &mut User<'_>) -> Result<()> {
    let alarm = user.any_row("alarms")?;
    user.run("DELETE FROM alarms WHERE id = ?", [alarm])?;
    add_alarm(user)
}
