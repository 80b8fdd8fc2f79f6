//! The open files of a stack, and every change that is made to them.

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io};

use tierstack_core::{BlockDevice, Error, ErrorKind, Payload, Result, Size, Time, WriteFlags};
use tierstack_devices::{FileConfig, FileDevice};

use super::fingerprint::Recent;
use super::label::{Instance, Label, State};
use super::mark::Mark;
use super::overlay::Overlay;
use super::roles::{FileNode, Roles};
use super::{Intent, KIND};

/// The least time between two additions to the fingerprint, each of which costs a sync.
const LEARN_EVERY: Duration = Duration::from_secs(1);
/// The places in [`Files::members`] of the image, and of the fast file that keeps its fingerprint.
const IMAGE: usize = 0;
const KEEPER: usize = 1;

/// One file of a stack.
#[derive(Debug)]
pub(super) struct Member {
    pub(super) name: String,
    pub(super) config: FileConfig,
    /// `None` while it does not exist.
    pub(super) file: Option<FileDevice>,
    pub(super) len: u64,
    /// `None` for the image.
    pub(super) label: Option<Label>,
    overlay: Overlay,
}

impl Member {
    fn open(node: FileNode<'_>, intent: Intent) -> Result<Self> {
        let mut config = node.config.clone();
        // If files took no time, one idle moment would be filled with all the background work.
        config.measure_time = true;
        let open =
            if intent == Intent::Inspect { FileDevice::open_read_only } else { FileDevice::open };
        let found = config.path.symlink_metadata();
        let is_missing = found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        let file = (!is_missing).then(|| open(config.clone())).transpose()?;
        let len = match &file {
            Some(file) => file.info().capacity,
            None => config.size_of_new_file()?,
        };
        let (name, overlay) = (node.name.to_owned(), Overlay::default());
        Ok(Self { name, config, file, len, label: None, overlay })
    }

    /// An error whose `problem` follows the file's path.
    pub(super) fn refusal(&self, kind: ErrorKind, problem: impl Display) -> Error {
        Error::new(kind, KIND, format!("{} {problem}", self.config.path.display()))
            .named(&self.name)
    }

    pub(super) fn on_path<T>(
        &self,
        doing: &str,
        call: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<T> {
        call(&self.config.path).map_err(|error| {
            let cause = format!("cannot {doing} {}: {error}", self.config.path.display());
            Error::new(ErrorKind::Io, KIND, cause).named(&self.name)
        })
    }

    fn file(&mut self) -> Result<&mut FileDevice> {
        self.file.as_mut().ok_or_else(|| Error::new(ErrorKind::Io, KIND, "the file does not exist"))
    }

    fn save_label(&mut self) -> Result<()> {
        let (Some(label), Some(file)) = (&self.label, &mut self.file) else { return Ok(()) };
        label.write(file).map_err(|error| error.named(&self.name))
    }

    fn enter(&mut self, state: State) -> Result<()> {
        self.label.iter_mut().for_each(|label| label.state = state);
        self.save_label()
    }
}

/// A request that changes a file, at offsets in that file.
#[derive(Debug)]
pub(super) enum Change {
    Write { offset: u64, data: Payload, flags: WriteFlags },
    Trim { offset: u64, len: u64 },
    Flush,
}

#[derive(Debug)]
enum Mode {
    /// Changes stay in memory for good.
    Inspecting,
    /// Changes stay in memory, to be made later in the same order.
    Rehearsing(Vec<(usize, Change)>),
    Live,
}

#[derive(Debug)]
pub(super) struct Files {
    /// The image and then the fast files, or nothing.
    pub(super) members: Vec<Member>,
    mode: Mode,
    recent: Recent,
    learnt: Option<Instant>,
    /// The stored fingerprint may claim more than the one in memory.
    is_unsaved: bool,
}

impl Files {
    /// Opens and locks the files that exist. The fast ones get the labels of a new instance.
    pub(super) fn open(roles: &Roles<'_>, intent: Intent) -> Result<Self> {
        let open =
            |node: &FileNode<'_>| Member::open(*node, intent).map_err(|e| e.named(node.name));
        let nodes = roles.image.iter().chain(&roles.fast_files);
        let mut members = nodes.map(open).collect::<Result<Vec<_>>>()?;
        let common = Label {
            instance: Instance(RandomState::new().hash_one(SystemTime::now())),
            shape: crc32c::crc32c(roles.shape.as_bytes()).into(),
            image_len: members.first().map_or(0, |image| image.len),
            ..Label::default()
        };
        for (member, position) in members.iter_mut().skip(KEEPER).zip(0..) {
            if member.len <= Label::SIZE {
                let problem = format!("must be larger than its label of {}", Size(Label::SIZE));
                return Err(member.refusal(ErrorKind::Config, problem));
            }
            member.label = Some(Label { position, file_len: member.len, ..common.clone() });
        }
        let mode =
            if intent == Intent::Inspect { Mode::Inspecting } else { Mode::Rehearsing(Vec::new()) };
        Ok(Self { members, mode, recent: Recent::default(), learnt: None, is_unsaved: false })
    }

    pub(super) fn read(
        &mut self,
        index: usize,
        now: Time,
        offset: u64,
        len: u64,
    ) -> Result<(Payload, Time)> {
        let Member { file, overlay, .. } = &mut self.members[index];
        let (data, done) = match file {
            Some(file) => file.read(now, offset, len)?,
            None => (Payload::zeroes(len), now),
        };
        Ok((if matches!(self.mode, Mode::Live) { data } else { overlay.cover(offset, data) }, done))
    }

    pub(super) fn change(&mut self, index: usize, now: Time, change: Change) -> Result<Time> {
        if matches!(self.mode, Mode::Live) {
            return self.apply(index, now, change);
        }
        let overlay = &mut self.members[index].overlay;
        match &change {
            Change::Write { offset, data, .. } => overlay.put(*offset, data.clone()),
            Change::Trim { offset, len } => overlay.put(*offset, Payload::zeroes(*len)),
            Change::Flush => {}
        }
        if let Mode::Rehearsing(journal) = &mut self.mode {
            journal.push((index, change));
        }
        Ok(now)
    }

    fn apply(&mut self, index: usize, now: Time, change: Change) -> Result<Time> {
        match change {
            Change::Write { offset, data, flags } => {
                if index == IMAGE {
                    self.forget(offset, data.len())?;
                    self.recent.note(offset);
                }
                self.members[index].file()?.write(now, offset, data, flags)
            }
            Change::Trim { offset, len } => {
                if index == IMAGE {
                    self.forget(offset, len)?;
                }
                self.members[index].file()?.trim(now, offset, len)
            }
            Change::Flush => {
                let done = self.members[index].file()?.flush(now)?;
                if index == IMAGE && self.learnt.is_none_or(|at| at.elapsed() >= LEARN_EVERY) {
                    self.learn()?;
                }
                Ok(done)
            }
        }
    }

    /// Durably strikes a range of the image from its fingerprint.
    fn forget(&mut self, offset: u64, len: u64) -> Result<()> {
        if let Some(Member { label: Some(label), .. }) = self.members.get_mut(KEEPER) {
            self.is_unsaved |= label.fingerprint.forget(&(offset..offset + len));
        }
        self.save_fingerprint()
    }

    /// Adds the latest writes to the fingerprint. The image must have been flushed since.
    fn learn(&mut self) -> Result<()> {
        if let [image, Member { label: Some(label), .. }, ..] = &mut self.members[..]
            && label.state == State::Attached
            && !self.recent.is_empty()
        {
            (self.learnt, self.is_unsaved) = (Some(Instant::now()), true);
            label.fingerprint.learn(image.file()?, &mut self.recent)?;
        }
        self.save_fingerprint()
    }

    fn save_fingerprint(&mut self) -> Result<()> {
        if self.is_unsaved {
            self.members[KEEPER].save_label()?;
            self.is_unsaved = false;
        }
        Ok(())
    }

    /// Makes the rehearsed changes. If that fails, the files that it created are removed.
    pub(super) fn commit(&mut self, formats: bool) -> Result<()> {
        let missing: Vec<_> = self.members.iter().map(|member| member.file.is_none()).collect();
        self.replay(formats).inspect_err(|_| {
            let created =
                self.members.iter().zip(missing).filter(|(m, was)| *was && m.file.is_some());
            // The first failure is the one to report.
            created.for_each(|(member, _)| drop(fs::remove_file(&member.config.path)));
        })
    }

    fn replay(&mut self, formats: bool) -> Result<()> {
        let Mode::Rehearsing(journal) = std::mem::replace(&mut self.mode, Mode::Live) else {
            return Ok(());
        };
        for member in &mut self.members {
            member.overlay = Overlay::default();
            if member.file.is_none() {
                let file = FileDevice::create(member.config.clone());
                member.file = Some(file.map_err(|error| error.named(&member.name))?);
            }
        }
        if formats {
            self.members.iter_mut().try_for_each(|member| member.enter(State::Formatting))?;
        }
        for (index, change) in journal {
            self.apply(index, Time::ZERO, change)?;
        }
        if formats { self.detach() } else { Ok(()) }
    }

    /// Declares that the fast files may get ahead of the image. Returns a warning if the image
    /// cannot be marked.
    pub(super) fn attach(&mut self) -> Result<Option<String>> {
        let [image, Member { label: Some(label), .. }, ..] = &mut self.members[..] else {
            return Ok(None);
        };
        // A killed server may have left writes that are visible but not durable.
        image.file()?.flush(Time::ZERO)?;
        label.fingerprint.survey(image.file()?)?;
        let mark = Mark::of(label.instance);
        self.members.iter_mut().try_for_each(|member| member.enter(State::Attached))?;
        let image = &self.members[IMAGE];
        Ok((!image.on_path("mark", |path| mark.write(path))?).then(|| {
            let path = image.config.path.display();
            format!("{path} cannot be marked as undrained, so a lost fast file would go unnoticed")
        }))
    }

    /// Makes all files durable, and the fingerprint as recent as it can be.
    pub(super) fn settle(&mut self) -> Result<()> {
        for member in &mut self.members {
            member.file()?.flush(Time::ZERO).map_err(|error| error.named(&member.name))?;
        }
        self.learn()
    }

    /// Declares the image complete. The layers must hold nothing.
    pub(super) fn detach(&mut self) -> Result<()> {
        self.settle()?;
        if let Some(image) = self.members.first() {
            image.on_path("unmark", Mark::remove)?;
        }
        self.members.iter_mut().rev().try_for_each(|member| member.enter(State::Drained))
    }
}
