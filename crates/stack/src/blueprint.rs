//! A stack file whose keys and shape have been checked.

use std::path::Path;

use tierstack_core::{Error, Time};

use crate::assembly::{BlankMedia, Media, Method};
use crate::identity::FileIdentity;
use crate::params::{Edge, Sizing};
use crate::section::Section;
use crate::{Assembly, DynDevice, Link, Params, Recipe, Registry, Scale, StackError, StackFile};

#[derive(Debug)]
pub(crate) struct Node {
    /// Under its full name, which for a part is `DEVICE.PART`.
    pub(crate) section: Section,
    /// As the registry spells it.
    pub(crate) kind: &'static str,
    pub(crate) recipe: Recipe,
    pub(crate) edges: Vec<Edge>,
}

/// A tree of devices that can be assembled any number of times.
#[derive(Debug)]
pub struct Blueprint {
    pub(crate) nodes: Vec<Node>,
    pub(crate) top: usize,
    sizing: Sizing,
    scaling: Vec<String>,
}

impl Blueprint {
    /// Checks every key, and that the devices form one tree.
    pub fn new(file: &StackFile, registry: &Registry) -> Result<Self, StackError> {
        Self::read(file, registry, Sizing::Scaled(Scale::FULL))
    }

    /// The same stack with every device, cache and log shrunk by `scale`, and the same speeds,
    /// parallelism and spare shares. Below full scale it is formatted once as a trial, and a scale
    /// that is impossible is refused with the nearest one that works.
    pub fn scaled(file: &StackFile, registry: &Registry, scale: Scale) -> Result<Self, StackError> {
        if scale == Scale::FULL {
            return Self::new(file, registry);
        }
        let tried = |scale| {
            let blueprint = Self::read(file, registry, Sizing::Scaled(scale))?;
            blueprint.trial().map(|_| blueprint)
        };
        tried(scale).map_err(|error| match scale.nearest(|scale| tried(scale).is_ok()) {
            Some(nearest) => error.with(format!(
                "a scale of {scale} does not work; the nearest that does is {nearest}"
            )),
            None => error,
        })
    }

    /// The scale that [`scaled`](Self::scaled) was given, or else the full one.
    pub fn scale(&self) -> Scale {
        match self.sizing {
            Sizing::Scaled(scale) => scale,
            Sizing::Miniature => Scale::FULL,
        }
    }

    /// The same stack with small devices and buffers, so that a few megabytes of requests reach
    /// cleaning and garbage collection. [`scaling`](Self::scaling) lists what was changed.
    pub fn miniature(file: &StackFile, registry: &Registry) -> Result<Self, StackError> {
        Self::read(file, registry, Sizing::Miniature)
    }

    fn read(file: &StackFile, registry: &Registry, sizing: Sizing) -> Result<Self, StackError> {
        let mut blueprint = Self { nodes: Vec::new(), top: 0, sizing, scaling: Vec::new() };
        blueprint.top = blueprint.add(file, registry, "")?;
        Ok(blueprint)
    }

    /// Adds the devices of `file` with `prefix` before their names, and returns the top one.
    fn add(
        &mut self,
        file: &StackFile,
        registry: &Registry,
        prefix: &str,
    ) -> Result<usize, StackError> {
        let mut used_tops = Vec::new();
        for Section { name, used, .. } in &file.sections {
            let add = |used| self.add(used, registry, &format!("{prefix}{name}."));
            used_tops.push(used.as_ref().map(add).transpose()?);
        }
        let (first, mut next) = (self.nodes.len(), self.nodes.len()..);
        let places = used_tops.into_iter().flat_map(|top| top.or_else(|| next.next()));
        let peers: Vec<_> = file.sections.iter().map(|s| s.name.as_str()).zip(places).collect();
        let kinds: Vec<_> =
            registry.kinds.iter().map(|(&name, &read)| (name, (name, read))).collect();
        for section in file.sections.iter().filter(|section| section.used.is_none()) {
            let is_on_it =
                |user: &&Section| user.setting("on").is_some_and(|on| on.text == section.name);
            let user = file.sections.iter().find(is_on_it);
            let section = Section { name: format!("{prefix}{}", section.name), ..section.clone() };
            let mut params = Params::new(&peers, &section, self.sizing).under(user);
            params.require::<String>("kind")?;
            let (kind, read) =
                params.choice("kind", &kinds)?.ok_or_else(|| params.error("kind", "is missing"))?;
            let recipe = read(&mut params)?;
            params.refuse_unknown_keys()?;
            self.scaling.append(&mut params.notes);
            self.nodes.push(Node { kind, recipe, edges: params.edges, section });
        }
        find_top(file, &peers, &self.nodes, first)
    }

    /// The settings that [`miniature`](Self::miniature) changed, as `NAME.KEY OLD -> NEW`.
    pub fn scaling(&self) -> &[String] {
        &self.scaling
    }

    /// The name and path of each `file` device.
    pub fn files(&self) -> impl Iterator<Item = (&str, &Path)> {
        self.nodes.iter().filter_map(|node| match &node.recipe.0 {
            Method::File(config) => Some((node.section.name.as_str(), config.path.as_path())),
            _ => None,
        })
    }

    /// The name of the first `file` device that is at `path`, under whatever name and whether or
    /// not the file exists yet.
    pub fn device_at(&self, path: &Path) -> Option<&str> {
        let wanted = FileIdentity::of(path)?;
        self.files()
            .find(|(_, path)| FileIdentity::of(path).as_ref() == Some(&wanted))
            .map(|file| file.0)
    }

    /// Formats the stack on blank media, and returns it and when it is ready.
    ///
    /// Each `file` device becomes a nameless scratch file, so no stored data is touched.
    pub fn simulate(&self) -> Result<(DynDevice, Time), StackError> {
        self.assemble(&mut BlankMedia::Simulation, Time::ZERO).map_err(|error| self.locate(error))
    }

    /// Formats the stack to see that it can be, and what it is made of. No drive is aged, and
    /// memory stands in for each `file` device.
    #[doc(hidden)]
    pub fn trial(&self) -> Result<DynDevice, StackError> {
        let made = self.assemble(&mut BlankMedia::Trial, Time::ZERO);
        made.map(|(device, _)| device).map_err(|error| self.locate(error))
    }

    pub(crate) fn assemble(
        &self,
        media: &mut dyn Media,
        now: Time,
    ) -> Result<(DynDevice, Time), Error> {
        let mut assembly = Assembly::new(&self.nodes, media, now);
        Ok((assembly.device(Link(self.top))?, assembly.now()))
    }

    /// Points a device's error to the line of the setting, or else of the device, that it names.
    pub fn locate(&self, error: Error) -> StackError {
        let named = self.nodes.iter().find(|node| node.section.name == error.device());
        let section = &named.unwrap_or(&self.nodes[self.top]).section;
        StackError::of_device(section.origin_of(error.setting().unwrap_or_default()), error)
    }
}

/// The one device that nothing refers to, if the devices form a tree of matching interfaces.
/// `peers` has the node of each device of `file`; those before `first` belong to stacks that it uses.
fn find_top(
    file: &StackFile,
    peers: &[(&str, usize)],
    nodes: &[Node],
    first: usize,
) -> Result<usize, StackError> {
    let section = |node| &file.sections[peers.iter().take_while(|peer| peer.1 != node).count()];
    let name = |node: usize| section(node).name.as_str();
    let mut parents: Vec<Option<usize>> = vec![None; nodes.len()];
    for (index, node) in nodes.iter().enumerate().skip(first) {
        for edge in &node.edges {
            let refuse =
                |problem: String| Err(StackError::new(node.section.origin_of(edge.key), problem));
            let (user, used) = (name(index), name(edge.target));
            // The edges so far have no cycle, so the walk upwards ends.
            let above: Vec<usize> = std::iter::successors(Some(index), |&n| parents[n]).collect();
            if let Some(start) = above.iter().position(|&n| n == edge.target) {
                let cycle: Vec<&str> = above[..=start].iter().rev().map(|&n| name(n)).collect();
                return refuse(format!(
                    "the devices form a cycle: {} -> {used}",
                    cycle.join(" -> ")
                ));
            } else if let Some(other) = parents[edge.target].replace(index) {
                return refuse(format!(
                    "`{used}` is already used by `{}`, and cannot be shared",
                    name(other)
                ));
            }
            match (edge.raw, nodes[edge.target].recipe.is_raw()) {
                (true, false) => {
                    return refuse(format!("`{user}` needs raw flash, which `{used}` is not"));
                }
                (false, true) => {
                    return refuse(format!(
                        "`{used}` is raw flash; put an `ftl` between it and `{user}`"
                    ));
                }
                _ => {}
            }
        }
    }
    let tops: Vec<usize> =
        peers.iter().map(|peer| peer.1).filter(|&index| parents[index].is_none()).collect();
    match tops[..] {
        [top] if nodes[top].recipe.is_raw() => {
            let problem = format!("`{}` is raw flash; put an `ftl` on top of it", name(top));
            Err(StackError::new(&section(top).origin, problem))
        }
        [top] => Ok(top),
        _ => {
            let names: Vec<&str> = tops.iter().map(|&top| name(top)).collect();
            let origin = tops.get(1).map_or(&file.origin, |&second| &section(second).origin);
            let problem =
                format!("a stack has one top, but nothing refers to `{}`", names.join("` or `"));
            Err(StackError::new(origin, problem))
        }
    }
}
