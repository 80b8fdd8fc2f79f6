use tierstack_core::Event;
use tierstack_sqlite::App;

use crate::{dump, volume};

#[test]
fn every_transaction_writes_and_the_seed_decides_what() {
    for &app in App::ALL {
        let run = |seed| {
            let volume = volume();
            let db = volume.connect("app.db").unwrap();
            let mut activity = app.install(&db, seed).unwrap();
            volume.notify(Event::ResetMetrics).unwrap();
            (0..200).for_each(|_| activity.transact(&db).unwrap());
            assert_eq!(volume.usage().transactions, 200, "{app}");
            (dump(&db).unwrap(), volume.usage())
        };
        let first = run(1);
        assert!(first == run(1) && first.0 != run(2).0, "{app}");
        assert_eq!(app.name().parse(), Ok(app));
    }
    assert_eq!("Web Cache".parse(), Ok(App::WebCache));
    let problem = "unknown application `contact`; did you mean `contacts`? \
                   (known: browser, icons, web-cache, contacts, messages, alarms)";
    assert_eq!("contact".parse::<App>(), Err(problem.into()));
}
