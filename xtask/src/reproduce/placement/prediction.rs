//! Figures 2 and 3: the length of a period, and the choice of a predictor.

use std::sync::mpsc::{self, Sender};

use anyhow::Result;
use tierstack_core::{BlockDevice, MIB, Time};
use tierstack_devices::{Pram, PramConfig, Ram, RamConfig};
use tierstack_placement::{
    Chunk, Ewma, HotTier, HotTierConfig, LastPeriod, MovingAverage, Predictor,
};
use tierstack_sqlite::{App, Volume, VolumeConfig};

use super::{Context, SEED, TRANSACTIONS, aged, fill_fast_tier, measure, percent};
use crate::figures::{Table, row};
use crate::lab;

const PERIODS: [u32; 9] = [1, 2, 3, 5, 10, 15, 20, 30, 50];

pub(super) fn run(context: &Context) -> Result<()> {
    context.docs.publish("hot-tier-period", &periods()?)?;
    context.docs.publish("hot-tier-predictors", &predictors()?)
}

fn volume_on(
    slow: impl BlockDevice + 'static,
    config: HotTierConfig,
    now: Time,
) -> Result<Volume<impl BlockDevice>> {
    let (mut tier, now) = HotTier::format(Pram::new(PramConfig::default())?, slow, config, now)?;
    let now = fill_fast_tier(&mut tier, now)?;
    Ok(Volume::format(tier, VolumeConfig::default(), now)?)
}

/// The policy of Figure 2: a chunk is hot if it had more writes than half the period's length.
#[derive(Debug)]
struct OverHalf(u32);

impl Predictor for OverHalf {
    fn predict(&mut self, _: Chunk, count: u32, _: f64) -> f64 {
        // So many writes always pay for a migration.
        if 2 * count > self.0 { 10.0 } else { 0.0 }
    }
}

fn periods() -> Result<Table> {
    let mut table = Table::new(
        [row!["Transactions in a period"], PERIODS.map(|p| p.to_string()).into()].concat(),
    );
    type Policy = fn(u32) -> Box<dyn Predictor>;
    let policies: [(&str, Policy); _] = [
        ("Hot if written in over half", |period| Box::new(OverHalf(period))),
        ("EWMA and equation 3", |_| Box::new(Ewma::default())),
    ];
    let mut unit = None;
    for (label, policy) in policies {
        let mut cells = row![label];
        for period in PERIODS {
            let mut config = HotTierConfig::default();
            (config.period, config.predictor) = (period, policy(period));
            let (flash, now) = aged(&lab::stack("phone", &[])?)?;
            let volume = volume_on(flash, config, now)?;
            let time = |&app| Ok(measure(&volume, app, TRANSACTIONS)?.0.write_time.as_secs_f64());
            let total = App::ALL.iter().map(time).sum::<Result<f64>>()?;
            cells.push(format!("{:.2}", total / *unit.get_or_insert(total)));
        }
        table.push(cells);
    }
    Ok(table)
}

/// Reports what each prediction of another predictor was worth.
#[derive(Debug)]
struct Scored(Box<dyn Predictor>, Sender<Score>);

#[derive(Debug)]
struct Score {
    error: f64,
    writes: f64,
}

impl Predictor for Scored {
    fn predict(&mut self, chunk: Chunk, count: u32, expected: f64) -> f64 {
        let writes = f64::from(count);
        let _ = self.1.send(Score { error: (writes - expected).abs(), writes });
        self.0.predict(chunk, count, expected)
    }
}

fn predictors() -> Result<Table> {
    type Make = fn() -> tierstack_core::Result<Box<dyn Predictor>>;
    let predictors: [(&str, Make); _] = [
        ("Last period", || Ok(Box::new(LastPeriod))),
        ("MA2", || Ok(Box::new(MovingAverage::simple(2)?))),
        ("MA3", || Ok(Box::new(MovingAverage::simple(3)?))),
        ("WMA2", || Ok(Box::new(MovingAverage::weighted(2)?))),
        ("WMA3", || Ok(Box::new(MovingAverage::weighted(3)?))),
        ("EWMA2", || Ok(Box::new(Ewma::default()))),
        ("EWMA3", || Ok(Box::new(Ewma::new(0.5)?))),
    ];
    let names = App::ALL.iter().map(App::to_string);
    let mut table =
        Table::new(row!["Predictor"].into_iter().chain(names).chain(row!["Mean"]).collect());
    for (label, make) in predictors {
        let errors =
            App::ALL.iter().map(|&app| error_rate(app, make()?)).collect::<Result<Vec<_>>>()?;
        let mean = format!("{:.1}%", errors.iter().sum::<f64>() / errors.len() as f64 * 100.0);
        table.push(
            row![label].into_iter().chain(errors.into_iter().map(percent)).chain([mean]).collect(),
        );
    }
    Ok(table)
}

/// The absolute errors of all predictions, over all writes. The journal is kept off the device.
fn error_rate(app: App, predictor: Box<dyn Predictor>) -> Result<f64> {
    let ((sender, scores), mut config) = (mpsc::channel(), HotTierConfig::default());
    config.predictor = Box::new(Scored(predictor, sender));
    let db =
        volume_on(Ram::new(RamConfig::new(64 * MIB))?, config, Time::ZERO)?.connect(app.name())?;
    db.pragma_update(None, "page_size", App::PAGE_SIZE)?;
    db.pragma_update(None, "journal_mode", "memory")?;
    let mut activity = app.install(&db, SEED)?;
    let mut total = |transactions| -> Result<(f64, f64)> {
        (0..transactions).try_for_each(|_| activity.transact(&db))?;
        Ok(scores
            .try_iter()
            .fold((0.0, 0.0), |(error, writes), s| (error + s.error, writes + s.writes)))
    };
    // The writes of the installation fade from the predictions first.
    total(50)?;
    let (error, writes) = total(TRANSACTIONS)?;
    Ok(error / writes)
}
