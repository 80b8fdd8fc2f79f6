//! Where a trace's bytes come from, with compression and archives taken off.

mod buffer;
mod members;
mod tar;
mod unpack;

use std::fs::File;
use std::io::{self, Read};
#[cfg(unix)]
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

pub(crate) use self::buffer::{Buffer, CAPACITY};
pub(crate) use self::unpack::Content;
use crate::TraceError;
use crate::scratch::Scratch;

/// One file of a trace, which can be read again and again.
#[derive(Debug)]
pub(crate) struct Input {
    name: PathBuf,
    /// A copy of a stream that can be read only once; without it `name` is a regular file.
    copy: Option<Scratch>,
}

impl Input {
    pub(crate) fn at(path: &Path) -> Result<Self, TraceError> {
        if path == "-" {
            return Self::copy_of("standard input".as_ref(), io::stdin().lock());
        }
        let input = Self { name: path.into(), copy: None };
        let file = File::open(path).map_err(|cause| input.read_error(cause))?;
        let kind = file.metadata().map_err(|cause| input.read_error(cause))?.file_type();
        // Copying a disk or `/dev/zero` would only fill the temporary folder.
        #[cfg(unix)]
        if kind.is_block_device() || kind.is_char_device() {
            return Err(input.format_error("a device, not a trace file".into()));
        }
        if kind.is_file() { Ok(input) } else { Self::copy_of(path, file) }
    }

    pub(crate) fn copy_of(name: &Path, mut stream: impl Read) -> Result<Self, TraceError> {
        const STEP: u64 = 1 << 18;
        let mut input = Self { name: name.into(), copy: None };
        let mut copy = Scratch::new().map_err(TraceError::Scratch)?;
        let mut bytes = Vec::new();
        loop {
            bytes.clear();
            let read = stream.by_ref().take(STEP).read_to_end(&mut bytes);
            if read.map_err(|cause| input.read_error(cause))? == 0 {
                input.copy = Some(copy);
                return Ok(input);
            }
            copy.append(&bytes).map_err(TraceError::Scratch)?;
        }
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    pub(crate) fn open(&self) -> Result<Content<'_>, TraceError> {
        let content = match &self.copy {
            Some(copy) => Content::of(Box::new(copy.slice(0..copy.len()))),
            None => File::open(&self.name).and_then(|file| Content::of(Box::new(file))),
        };
        content.map_err(|cause| self.read_error(cause))
    }

    pub(crate) fn read_error(&self, cause: io::Error) -> TraceError {
        TraceError::Read { file: self.name.clone(), cause }
    }

    pub(crate) fn format_error(&self, problem: String) -> TraceError {
        TraceError::Format { file: self.name.clone(), problem }
    }
}

/// `path` itself, or the per-CPU files of the blktrace set that it names.
pub(crate) fn expand(path: &Path) -> Vec<PathBuf> {
    let set = if path == "-" || path.exists() { Vec::new() } else { cpu_files(path) };
    if set.is_empty() { vec![path.into()] } else { set }
}

/// A warning if `path` is one file of a larger blktrace set.
pub(crate) fn other_cpus(path: &Path) -> Option<String> {
    let set = path.with_file_name(per_cpu(path)?.0);
    let files = cpu_files(&set).len();
    (files > 1).then(|| {
        format!("this is one of {files} per-CPU files; {}.blktrace reads them all", set.display())
    })
}

/// The set and the CPU of a file called `SET.blktrace.CPU`, perhaps with one more extension.
fn per_cpu(path: &Path) -> Option<(&str, u32)> {
    let (set, rest) = path.file_name()?.to_str()?.rsplit_once(".blktrace.")?;
    Some((set, rest.split('.').next()?.parse().ok()?))
}

fn cpu_files(set: &Path) -> Vec<PathBuf> {
    let name = set.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let name = name.strip_suffix(".blktrace").unwrap_or(name);
    let folder = set.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref());
    let paths = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files: Vec<_> = paths
        .filter_map(|path| Some((per_cpu(&path).filter(|(set, _)| *set == name)?.1, path.clone())))
        .collect();
    files.sort();
    // A file beside its own compressed copy counts once.
    files.dedup_by_key(|(cpu, _)| *cpu);
    files.into_iter().map(|(_, path)| path).collect()
}
