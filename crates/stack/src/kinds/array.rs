//! `stripe`, `mirror` and `parity`.

use tierstack_array::{Array, ArrayConfig, Failure, Journaling, Level};
use tierstack_core::{KIB, Size, Span};

use super::capacity::SCALED_UNIT;
use crate::{Link, Params, Recipe, Registry, StackError};

/// A crash test's working set covers two thirds of a miniature array, and spans many stripes,
/// regions and steps of a rebuild. A member fails and is replaced within most rounds.
const MINIATURE_CAPACITY: u64 = 1536 * KIB;
const MINIATURE_CHUNK: u64 = 8 * KIB;
const MINIATURE_STEP: u64 = 32 * KIB;
const MINIATURE_WAIT: Span = Span::from_millis(200);

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("stripe", |params| array(params, Level::Stripe));
    registry.add_kind("mirror", |params| array(params, Level::Mirror));
    registry.add_kind("parity", |params| array(params, Level::Parity));
}

fn array(params: &mut Params<'_>, level: Level) -> Result<Recipe, StackError> {
    let members = params.all_below("members")?;
    let mut config = ArrayConfig::new(level);
    // The labels of a stack's files tell arrays apart, and a simulation must repeat.
    config.seed = Some(0);
    params.update_size("chunk", &mut config.chunk)?;
    params.shrink_size("chunk", &mut config.chunk, MINIATURE_CHUNK);
    let share = MINIATURE_CAPACITY / level.data_members(members.len()).max(1) as u64;
    config.member_size = optional_size(params, "member_size", share)?;
    let mut journal = None;
    if level == Level::Parity {
        let modes = [
            ("degraded", Journaling::Degraded),
            ("always", Journaling::Always),
            ("off", Journaling::Off),
        ];
        journal = params.choice("journal", &modes)?;
        let miniature = 2 * MINIATURE_CHUNK * (members.len() as u64 + 1);
        config.journal_size = optional_size(params, "journal_size", miniature)?;
    }
    if level != Level::Stripe {
        read_repairs(params, &mut config)?;
        config.failure = read_failure(params, &members)?;
    }
    let is_miniature = params.is_miniature();
    Ok(Recipe::layer(move |assembly| {
        let mut config = config.clone();
        // A real file can be lost together with the power, which an emulated medium cannot.
        let is_real = members.iter().any(|&(_, link)| assembly.reaches_file(link));
        config.journal =
            journal.unwrap_or(if is_real { Journaling::Always } else { config.journal });
        config.repairs = !assembly.is_read_only();
        if let Some(failure) = &mut config.failure {
            failure.awaits_reset = assembly.is_formatting() && !is_miniature;
        }
        let devices = members.iter().map(|&(_, link)| assembly.unzoned_device(link));
        let devices = devices.collect::<Result<_, _>>()?;
        let start = if assembly.is_formatting() { Array::format } else { Array::open };
        start(devices, config, assembly.now())
    }))
}

/// A size that follows the members' unless it is set, and that a miniature limits.
fn optional_size(
    params: &mut Params<'_>,
    key: &'static str,
    miniature: u64,
) -> Result<Option<u64>, StackError> {
    let mut bytes = params.get::<Size>(key)?.map(|size| params.scaled_size(size.0, SCALED_UNIT));
    match &mut bytes {
        Some(bytes) => params.shrink_size(key, bytes, miniature),
        None => params.scale(key, &mut "default".into(), Size(miniature).to_string()),
    }
    Ok(bytes.or(params.is_miniature().then_some(miniature)))
}

fn read_repairs(params: &mut Params<'_>, config: &mut ArrayConfig) -> Result<(), StackError> {
    params.update_size("region", &mut config.region)?;
    params.update_size("rebuild_step", &mut config.rebuild_step)?;
    params.update("rebuild_share", &mut config.rebuild_share)?;
    params.update("rebuild_rate", &mut config.rebuild_rate)?;
    params.shrink_size("region", &mut config.region, MINIATURE_CHUNK);
    params.shrink_size("rebuild_step", &mut config.rebuild_step, MINIATURE_STEP);
    Ok(())
}

fn read_failure(
    params: &mut Params<'_>,
    members: &[(String, Link)],
) -> Result<Option<Failure>, StackError> {
    let name = params.get::<String>("fail")?;
    let at = params.get::<Span>("fail_at")?;
    let mut replace_after = params.get::<Option<Span>>("replace_after")?.flatten();
    let position = members.iter().position(|member| Some(&member.0) == name.as_ref());
    let Some(member) = position else {
        let names: Vec<&str> = members.iter().map(|member| member.0.as_str()).collect();
        let choice = format!("one of the members `{}`", names.join("`, `"));
        return match name {
            Some(name) if name.eq_ignore_ascii_case("off") => Ok(None),
            Some(name) => Err(params.error("fail", format!("`{name}` is not {choice}"))),
            None if at.is_none() && replace_after.is_none() => Ok(None),
            None => Err(params.error("fail", format!("is missing, and must name {choice}"))),
        };
    };
    let mut failure = Failure::new(member, at.unwrap_or(Span::ZERO));
    params.shrink("fail_at", &mut failure.after, MINIATURE_WAIT);
    replace_after.iter_mut().for_each(|wait| params.shrink("replace_after", wait, MINIATURE_WAIT));
    failure.replace_after = replace_after;
    Ok(Some(failure))
}
