//! The three databases of a web browser.

use rusqlite::{Result, params};

use super::{Model, User};

pub(super) const BROWSER: Model = Model {
    name: "browser",
    schema: "
        CREATE TABLE cookies(id INTEGER PRIMARY KEY, domain TEXT, name TEXT, value TEXT,
                             expires INTEGER, UNIQUE(domain, name));
        CREATE INDEX cookies_by_expiry ON cookies(expires);
        CREATE TABLE forms(id INTEGER PRIMARY KEY, url TEXT UNIQUE);
        CREATE TABLE form_data(id INTEGER PRIMARY KEY, form INTEGER, name TEXT, value TEXT);
        CREATE INDEX form_data_by_form ON form_data(form, name);",
    history: (1000, set_cookies),
    mix: &[(70, set_cookies), (20, submit_form), (10, expire_cookies)],
};

fn set_cookies(user: &mut User<'_>) -> Result<()> {
    let site = user.site();
    for _ in 0..user.between(1..=3) {
        let (name, value) = (format!("key{}", user.between(0..=5)), user.text(16..=120));
        let expires = user.now() + user.between(3600..=30_000_000);
        user.run(
            "INSERT INTO cookies VALUES (NULL, ?1, ?2, ?3, ?4)
             ON CONFLICT DO UPDATE SET value = ?3, expires = ?4",
            params![site, name, value, expires],
        )?;
    }
    Ok(())
}

fn submit_form(user: &mut User<'_>) -> Result<()> {
    let url = format!("https://{}/form{}", user.site(), user.between(0..=2));
    user.run("INSERT OR IGNORE INTO forms VALUES (NULL, ?)", [&url])?;
    for field in 0..user.between(1..=3) {
        let value = user.text(4..=30);
        user.run(
            "INSERT INTO form_data SELECT NULL, id, 'field' || ?, ? FROM forms WHERE url = ?",
            params![field, value, url],
        )?;
    }
    Ok(())
}

fn expire_cookies(user: &mut User<'_>) -> Result<()> {
    let count = user.between(1..=3);
    let sql = "DELETE FROM cookies WHERE id IN (SELECT id FROM cookies ORDER BY expires LIMIT ?)";
    user.run(sql, [count]).map(drop)
}

pub(super) const ICONS: Model = Model {
    name: "icons",
    schema: "
        CREATE TABLE icons(id INTEGER PRIMARY KEY, url TEXT UNIQUE, stamp INTEGER);
        CREATE TABLE images(icon INTEGER PRIMARY KEY, data BLOB);
        CREATE TABLE pages(url TEXT UNIQUE, icon INTEGER);
        CREATE INDEX pages_by_icon ON pages(icon);",
    history: (1000, visit_page),
    mix: &[(90, visit_page), (10, replace_icon)],
};

fn visit_page(user: &mut User<'_>) -> Result<()> {
    let (site, now, image) = (user.site(), user.now(), user.blob(300..=1400));
    let icon = format!("https://{site}/favicon.ico");
    let page = format!("https://{site}/articles/{}", user.favourite(200));
    let sql = "INSERT INTO icons VALUES (NULL, ?1, ?2) ON CONFLICT DO UPDATE SET stamp = ?2";
    user.run(sql, params![icon, now])?;
    user.run(
        "INSERT OR IGNORE INTO images SELECT id, ? FROM icons WHERE url = ?",
        params![image, icon],
    )?;
    user.run("INSERT OR IGNORE INTO pages SELECT ?, id FROM icons WHERE url = ?", [page, icon])
        .map(drop)
}

fn replace_icon(user: &mut User<'_>) -> Result<()> {
    let (icon, now, image) = (user.any_row("icons")?, user.now(), user.blob(300..=1400));
    user.run("UPDATE icons SET stamp = ? WHERE id = ?", [now, icon])?;
    user.run("UPDATE images SET data = ? WHERE icon = ?", params![image, icon]).map(drop)
}

pub(super) const CACHE: Model = Model {
    name: "web-cache",
    schema: "
        CREATE TABLE cache(id INTEGER PRIMARY KEY, url TEXT UNIQUE, file TEXT, etag TEXT,
                           mime_type TEXT, length INTEGER, expires INTEGER);
        CREATE INDEX cache_by_expiry ON cache(expires);",
    history: (800, cache_page),
    mix: &[(75, cache_page), (25, revalidate)],
};

/// Adds a page's resources, and drops the oldest beyond 2,000.
fn cache_page(user: &mut User<'_>) -> Result<()> {
    let (site, mut newest) = (user.site(), 0);
    for _ in 0..user.between(1..=4) {
        let url = format!("https://{site}/{}", user.text(12..=60));
        let (file, etag, length) =
            (user.text(8..=8), user.text(16..=32), user.between(200..=90_000));
        let mime_type = ["text/html", "text/css", "image/png"][user.between(0..=2) as usize];
        let expires = user.now() + user.between(600..=2_600_000);
        let sql = "INSERT OR REPLACE INTO cache VALUES (NULL, ?, ?, ?, ?, ?, ?)";
        newest = user.run(sql, params![url, file, etag, mime_type, length, expires])?;
    }
    user.run("DELETE FROM cache WHERE id <= ?", [newest - 2000]).map(drop)
}

fn revalidate(user: &mut User<'_>) -> Result<()> {
    let (entry, later) = (user.any_row("cache")?, user.between(600..=2_600_000));
    user.run("UPDATE cache SET expires = expires + ? WHERE id = ?", [later, entry]).map(drop)
}
