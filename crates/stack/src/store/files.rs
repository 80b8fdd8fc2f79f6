//! The open files of a stack, and every change that is made to them.

use std::fs;
use std::time::{Duration, Instant};

use tierstack_core::{BlockDevice, ErrorKind, Payload, Result, Size, Time, WriteFlags};
use tierstack_devices::FileDevice;

use super::Intent;
use super::fingerprint::Recent;
use super::label::{Instance, Label, State, Token, random};
use super::mark::Mark;
use super::member::Member;
use super::overlay::Overlay;
use super::roles::{FileNode, Roles};

/// The least time between two additions to the fingerprint, each of which costs a sync.
const LEARN_EVERY: Duration = Duration::from_secs(1);
/// The places in [`Files::members`] of the image, and of the fast file that keeps its fingerprint.
const IMAGE: usize = 0;
const KEEPER: usize = 1;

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
    /// The image, the fast files that last and then the disposable ones; or nothing.
    pub(super) members: Vec<Member>,
    /// How many fast files last.
    lasting: usize,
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
        let nodes = roles.image.iter().chain(&roles.fast_files).chain(&roles.disposable_files);
        let mut members = nodes.map(open).collect::<Result<Vec<_>>>()?;
        let common = Label {
            instance: Instance(random()),
            tokens: [Token(random()); 2],
            shape: crc32c::crc32c(roles.shape.as_bytes()).into(),
            image_len: members.first().map_or(0, |image| image.len),
            ..Label::default()
        };
        let lasting = roles.fast_files.len();
        for (member, position) in members.iter_mut().skip(KEEPER).zip(0..) {
            if member.len <= Label::SIZE {
                let kind = member.config.size.map_or(ErrorKind::Mismatch, |_| ErrorKind::Config);
                let problem = format!("must be larger than its label of {}", Size(Label::SIZE));
                return Err(member.refusal(kind, problem));
            }
            member.label = Some(if position < lasting as u64 {
                Label { position, file_len: member.len, ..common.clone() }
            } else {
                Label { state: State::Disposable, ..Label::default() }
            });
        }
        let mode =
            if intent == Intent::Inspect { Mode::Inspecting } else { Mode::Rehearsing(Vec::new()) };
        let recent = Recent::default();
        Ok(Self { members, lasting, mode, recent, learnt: None, is_unsaved: false })
    }

    /// The image, the fast files that last and the disposable ones.
    pub(super) fn by_role(&mut self) -> Option<(&mut Member, &mut [Member], &mut [Member])> {
        let (image, fast_files) = self.members.split_first_mut()?;
        let (lasting, disposable) = fast_files.split_at_mut(self.lasting);
        Some((image, lasting, disposable))
    }

    /// The label that keeps the fingerprint, if a fast file lasts.
    fn keeper(&self) -> Option<&Label> {
        self.members.get(KEEPER).filter(|_| self.lasting > 0)?.label.as_ref()
    }

    /// Changes the label of each fast file that lasts.
    fn relabel(&mut self, change: impl Fn(&mut Label)) -> Result<()> {
        let mut lasting = self.members.iter_mut().skip(KEEPER).take(self.lasting);
        lasting.try_for_each(|member| member.relabel(&change))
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
                    self.before_change(offset, data.len())?;
                }
                self.members[index].file()?.write(now, offset, data, flags)
            }
            Change::Trim { offset, len } => {
                if index == IMAGE {
                    self.before_change(offset, len)?;
                }
                self.members[index].file()?.trim(now, offset, len)
            }
            Change::Flush => {
                let done = self.members[index].file()?.flush(now)?;
                let is_due = |label: &Label| {
                    label.fingerprint.is_thin()
                        || self.learnt.is_none_or(|at| at.elapsed() >= LEARN_EVERY)
                };
                if index == IMAGE && self.keeper().is_some_and(is_due) {
                    self.learn()?;
                }
                Ok(done)
            }
        }
    }

    /// Durably strikes a range of the image from its fingerprint, and notes it for the next
    /// flush to learn.
    fn before_change(&mut self, offset: u64, len: u64) -> Result<()> {
        if let Some(Member { label: Some(label), .. }) = self.members.get_mut(KEEPER) {
            self.is_unsaved |= label.fingerprint.forget(&(offset..offset + len));
        }
        self.save_fingerprint()?;
        self.recent.note(offset);
        Ok(())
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
            self.members[KEEPER].relabel(|_| ())?;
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
        let unlabelled = if formats { KEEPER } else { KEEPER + self.lasting };
        self.members.iter_mut().skip(unlabelled).try_for_each(|member| member.relabel(|_| ()))?;
        for (index, change) in journal {
            self.apply(index, Time::ZERO, change)?;
        }
        if formats { self.detach() } else { Ok(()) }
    }

    /// Declares that the fast files may get ahead of the image. Returns a warning if the image
    /// cannot be marked.
    pub(super) fn attach(&mut self) -> Result<Option<String>> {
        let Some((image, [Member { label: Some(label), .. }, ..], _)) = self.by_role() else {
            return Ok(None);
        };
        // A killed server may have left writes that are visible but not durable.
        image.file()?.flush(Time::ZERO)?;
        label.fingerprint.survey(image.file()?)?;
        let token = Token(random());
        self.relabel(|label| label.tokens[1] = token)?;
        let is_marked = self.members[IMAGE].set_mark(Mark { is_drained: false, token })?;
        self.relabel(|label| (label.state, label.tokens) = (State::Attached, [token; 2]))?;
        Ok((!is_marked).then(|| {
            let path = self.members[IMAGE].config.path.display();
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
        let Some(image) = self.members.first() else { return Ok(()) };
        // An image that no fast file lasts for is marked only to withdraw what a mark says.
        let is_misleading = || !image.mark().is_ok_and(|mark| mark.is_none_or(|m| m.is_drained));
        let token = self.keeper().map(|label| label.tokens[1]);
        if let Some(token) = token.or_else(|| is_misleading().then(|| Token(random()))) {
            image.set_mark(Mark { is_drained: true, token })?;
        }
        self.relabel(|label| label.state = State::Drained)
    }
}
