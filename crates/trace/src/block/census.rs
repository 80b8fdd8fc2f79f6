//! Which steps each device shows, so that none vanishes in silence.

use rustc_hash::FxHashMap;

use super::{DeviceNumber, Step};
use crate::Action;
use crate::reader::{Fault, Volumes};

const ACTIONS: [Action; 3] = [Action::Issue, Action::Queue, Action::Complete];

/// How many devices are named in warnings.
const MAX_NAMED: usize = 20;

#[derive(Default)]
pub(crate) struct Census {
    devices: FxHashMap<DeviceNumber, Seen>,
}

struct Seen {
    volume: u32,
    /// Indexed by [`Action`].
    actions: [bool; ACTIONS.len()],
}

impl Census {
    /// Notes a step on `device`, and gives its volume.
    #[inline]
    pub(super) fn count(
        &mut self,
        device: DeviceNumber,
        step: Step,
        volumes: &mut Volumes,
    ) -> Result<u32, Fault> {
        let seen = match self.devices.get_mut(&device) {
            Some(seen) => seen,
            None => {
                let volume = volumes.named(format!("{},{}", device.0, device.1).as_bytes())?;
                self.devices.entry(device).or_insert(Seen { volume, actions: Default::default() })
            }
        };
        if let Step::At(action) = step {
            seen.actions[action as usize] = true;
        }
        Ok(seen.volume)
    }

    /// A warning for each `selected` device that has events, but none of the `wanted` kind.
    pub(crate) fn warnings(
        &self,
        wanted: Action,
        volumes: &Volumes,
        selected: impl Fn(&str) -> bool,
    ) -> Vec<String> {
        let name = |seen: &Seen| &volumes.names()[seen.volume as usize];
        let mut missed: Vec<_> = (self.devices.values())
            .filter(|seen| !seen.actions[wanted as usize] && seen.actions.contains(&true))
            .filter(|seen| selected(name(seen)))
            .collect();
        missed.sort_by_key(|seen| seen.volume);
        let warning = |seen: &&Seen| {
            let kinds = ACTIONS.iter().filter(|&&action| seen.actions[action as usize]);
            let kinds: Vec<_> = kinds
                .map(|action| format!("{0} events, which --action {0} reads", action.letter()))
                .collect();
            format!("device {} is left out: it has only {}", name(seen), kinds.join(", and "))
        };
        let mut warnings: Vec<_> = missed.iter().take(MAX_NAMED).map(warning).collect();
        if missed.len() > MAX_NAMED {
            warnings.push(format!("more devices left out likewise: {}", missed.len() - MAX_NAMED));
        }
        warnings
    }
}
