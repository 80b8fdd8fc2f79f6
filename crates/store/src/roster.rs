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

/// The files of a stack, by role.
#[derive(Debug, Clone)]
#[must_use]
pub struct Roster {
    shape: u32,
    image: NamedFile,
    lasting: Vec<NamedFile>,
    disposable: Vec<NamedFile>,
    trusts_image: bool,
}

impl Roster {
    /// A stack whose data ends up in `image`. `shape` describes its layers in any words: fast files
    /// that were formatted under other words are refused.
    pub fn new(shape: &str, name: &str, image: FileConfig) -> Self {
        let (shape, image) = (crc32c::crc32c(shape.as_bytes()), (name.to_owned(), image));
        Self { shape, image, lasting: Vec::new(), disposable: Vec::new(), trusts_image: false }
    }

    /// Adds a file that may hold data which the image lacks. The order must be the same each time.
    pub fn fast_file(mut self, name: &str, file: FileConfig) -> Self {
        self.lasting.push((name.to_owned(), file));
        self
    }

    /// Adds a fast file whose contents are not needed at the next start.
    pub fn disposable_file(mut self, name: &str, file: FileConfig) -> Self {
        self.disposable.push((name.to_owned(), file));
        self
    }

    /// Whether to take the image for the partner of the fast files even if it does not look like it.
    pub fn trusting_image(self, trusts_image: bool) -> Self {
        Self { trusts_image, ..self }
    }

    pub(crate) fn shape(&self) -> u32 {
        self.shape
    }

    pub(crate) fn image(&self) -> &NamedFile {
        &self.image
    }

    pub(crate) fn lasting(&self) -> &[NamedFile] {
        &self.lasting
    }

    pub(crate) fn disposable(&self) -> &[NamedFile] {
        &self.disposable
    }

    pub(crate) fn trusts_image(&self) -> bool {
        self.trusts_image
    }
}
