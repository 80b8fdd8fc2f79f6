//! Which files a stack has, and what they are opened for.

use tierstack_devices::FileConfig;

/// What a [`FileSet`](crate::FileSet) is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// To take requests, on files that are created and formatted at first use.
    ResumeOrCreate,
    /// To take requests, on files that exist.
    Resume,
    /// To read. Whatever is written stays in memory.
    Inspect,
    /// To format fast files that are missing or blank.
    Format,
    /// To format the fast files whatever they hold.
    Overwrite,
}

/// A file, and the name that it has in errors.
pub(crate) type NamedFile = (String, FileConfig);

/// The files below one array, which together are a stack's image or one of its fast files.
///
/// They start with headers that tie them together. Format the array that is in the image's place
/// only on [`Finding::Nothing`](crate::Finding::Nothing): no purpose gives up its contents.
///
/// ```
/// use tierstack_store::{ArrayFiles, FileConfig, Roster};
///
/// let mirror = ArrayFiles::new("a mirror of two")
///     .redundant_file("left", FileConfig::new("left.img"))
///     .redundant_file("right", FileConfig::new("right.img"));
/// let roster = Roster::new("my log", "slow", FileConfig::new("slow.img")).fast_array("fast", mirror);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct ArrayFiles {
    shape: u32,
    /// Each with whether it is redundant.
    members: Vec<(NamedFile, bool)>,
}

impl ArrayFiles {
    /// No files yet. `shape` describes the array in any words: files that were formatted under other
    /// words are refused.
    pub fn new(shape: &str) -> Self {
        Self { shape: crc32c::crc32c(shape.as_bytes()), members: Vec::new() }
    }

    /// Adds a file without which the array is refused. The order must be the same each time.
    pub fn needed_file(mut self, name: &str, file: FileConfig) -> Self {
        self.members.push(((name.to_owned(), file), false));
        self
    }

    /// Adds a file that the array can rebuild. If it is missing it reads as zeroes, and is created
    /// at the start. The array must tell for itself whether it is current.
    pub fn redundant_file(mut self, name: &str, file: FileConfig) -> Self {
        self.members.push(((name.to_owned(), file), true));
        self
    }

    pub(crate) fn shape(&self) -> u32 {
        self.shape
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = (&NamedFile, bool)> {
        self.members.iter().map(|(file, is_redundant)| (file, *is_redundant))
    }
}

/// What has the role of one file.
#[derive(Debug, Clone)]
pub(crate) enum Holder {
    File(NamedFile),
    Array(String, ArrayFiles),
}

/// The files of a stack, by role. Each has a name, which errors use and by which
/// [`FileSet::device`](crate::FileSet::device) finds it.
#[derive(Debug, Clone)]
#[must_use]
pub struct Roster {
    shape: u32,
    image: Holder,
    lasting: Vec<Holder>,
    disposable: Vec<Holder>,
    trusts_image: bool,
}

impl Roster {
    /// A stack whose data ends up in `image`. `shape` describes its layers in any words: fast files
    /// that were formatted under other words are refused.
    pub fn new(shape: &str, name: &str, image: FileConfig) -> Self {
        Self::with_image(shape, Holder::File((name.to_owned(), image)))
    }

    /// The same for a stack whose data ends up in the array called `name`.
    pub fn on_array(shape: &str, name: &str, files: ArrayFiles) -> Self {
        Self::with_image(shape, Holder::Array(name.to_owned(), files))
    }

    fn with_image(shape: &str, image: Holder) -> Self {
        let shape = crc32c::crc32c(shape.as_bytes());
        Self { shape, image, lasting: Vec::new(), disposable: Vec::new(), trusts_image: false }
    }

    /// Adds a file that may hold data which the image lacks. The order must be the same each time.
    pub fn fast_file(mut self, name: &str, file: FileConfig) -> Self {
        self.lasting.push(Holder::File((name.to_owned(), file)));
        self
    }

    /// The same for an array of files.
    pub fn fast_array(mut self, name: &str, files: ArrayFiles) -> Self {
        self.lasting.push(Holder::Array(name.to_owned(), files));
        self
    }

    /// Adds a fast file whose contents are not needed at the next start.
    pub fn disposable_file(mut self, name: &str, file: FileConfig) -> Self {
        self.disposable.push(Holder::File((name.to_owned(), file)));
        self
    }

    /// Whether to take the image for the partner of the fast files even if it does not look like it.
    pub fn trusting_image(self, trusts_image: bool) -> Self {
        Self { trusts_image, ..self }
    }

    pub(crate) fn shape(&self) -> u32 {
        self.shape
    }

    pub(crate) fn image(&self) -> &Holder {
        &self.image
    }

    pub(crate) fn lasting(&self) -> &[Holder] {
        &self.lasting
    }

    pub(crate) fn disposable(&self) -> &[Holder] {
        &self.disposable
    }

    pub(crate) fn trusts_image(&self) -> bool {
        self.trusts_image
    }
}
