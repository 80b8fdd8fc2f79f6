//! The files that commands write.

mod draft;

use std::fs::{File, Metadata, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use self::draft::Draft;
use crate::failure::Failure;
use crate::output;

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

/// Refuses a `target` that is one of the command's `inputs`, under whatever name.
fn spare_inputs<'a>(
    target: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Failure> {
    let regular =
        |path: &Path| path.metadata().ok().filter(Metadata::is_file).map(|m| identity(&m));
    let mut inputs = inputs.into_iter();
    if regular(target).is_some_and(|file| inputs.any(|input| regular(input) == Some(file))) {
        let problem = format!("{} is also an input, and would be overwritten", target.display());
        return Err(Failure::input(problem));
    }
    Ok(())
}

/// Standard output or error, if `path` stands for it. Opening it anew would erase what it holds.
fn standard_stream(path: &Path) -> Option<File> {
    let streams = [io::stdout().as_fd(), io::stderr().as_fd()].map(|fd| fd.try_clone_to_owned());
    let wanted = path.metadata().ok().map(|file| identity(&file));
    let mut streams = streams.into_iter().flatten().map(File::from);
    streams
        .find(|stream| path == "-" || stream.metadata().is_ok_and(|m| Some(identity(&m)) == wanted))
}

/// The place of an unfinished file, which no other output can have meanwhile.
#[derive(Debug)]
struct Claim(PathBuf);

impl Claim {
    fn all() -> MutexGuard<'static, Vec<PathBuf>> {
        static CLAIMED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
        CLAIMED.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Claims where `path` leads. Through a link, that is the file that it names.
    fn new(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        let place =
            path.canonicalize().or_else(|error| match (path.parent(), path.file_name()) {
                (Some(folder), Some(name)) => Ok(folder.canonicalize()?.join(name)),
                _ => Err(error),
            })?;
        let mut all = Self::all();
        if all.contains(&place) {
            return Err(io::Error::other("it is given for two outputs"));
        }
        all.push(place.clone());
        Ok(Self(place))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        Self::all().retain(|place| *place != self.0);
    }
}

/// A file that appears whole and durable when it is finished, or else not at all. It takes the place
/// and the permissions of any old one.
///
/// `-` is standard output. That and whatever is not a regular file are written directly.
#[derive(Debug)]
pub(crate) struct OutputFile {
    path: PathBuf,
    writer: BufWriter<File>,
    draft: Option<(Draft, Claim)>,
}

impl OutputFile {
    /// How the name of an unfinished file ends.
    pub(crate) const DRAFT_SUFFIX: &str = ".partial";

    /// Starts the file at `path`, unless that is one of the command's `inputs` or other outputs.
    pub(crate) fn create<'a>(
        path: &Path,
        inputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<Self, Failure> {
        spare_inputs(if path == "-" { Path::new("/dev/stdout") } else { path }, inputs)?;
        let open = || -> io::Result<_> {
            if let Some(stream) = standard_stream(path) {
                return Ok((stream, None));
            } else if path.metadata().map_or(path.is_symlink(), |file| !file.is_file()) {
                return Ok((File::create(path)?, None));
            }
            let claim = Claim::new(path)?;
            Draft::begin(&claim.0).map(|(file, draft)| (file, Some((draft, claim))))
        };
        let name = path.display();
        let (file, draft) =
            open().map_err(|error| Failure::input(format!("cannot create {name}: {error}")))?;
        if ["gz", "zst", "bz2", "xz"].iter().any(|end| path.extension() == Some(end.as_ref())) {
            output::warn([format!("{name} is written uncompressed, despite its name")]);
        }
        Ok(Self { path: path.to_owned(), writer: BufWriter::new(file), draft })
    }

    /// Lets no more people at the file than may read or write `source`, which it is a copy of.
    pub(crate) fn keep_as_private_as(&self, source: &Path) -> Result<(), Failure> {
        let (Some(_), Ok(source)) = (&self.draft, source.metadata()) else { return Ok(()) };
        let file = self.writer.get_ref();
        let narrow = |own: Metadata| Permissions::from_mode(own.mode() & (source.mode() | 0o700));
        let narrowed = file.metadata().and_then(|own| draft::set_mode(file, narrow(own)));
        narrowed.map_err(|error| Failure::writing(self.path.display(), &error))
    }

    pub(crate) fn writer(&mut self) -> &mut impl Write {
        &mut self.writer
    }

    /// Appends `rest` and gives the file its name.
    pub(crate) fn finish(mut self, rest: impl AsRef<[u8]>) -> Result<(), Failure> {
        let written = self.writer.write_all(rest.as_ref()).and_then(|()| self.writer.flush());
        let name = |(draft, claim): (Draft, Claim)| draft.finish(self.writer.get_ref(), &claim.0);
        written
            .and_then(|()| self.draft.map_or(Ok(()), name))
            .map_err(|error| Failure::writing(self.path.display(), &error))
    }
}
