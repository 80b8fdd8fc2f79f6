//! Pages that can only be copied in and out, under a checksum.

use crc32c::crc32c;
use lz4_flex::block;

#[derive(Debug)]
pub(super) struct Sealed {
    /// Compressed if, and only if, shorter than a page.
    bytes: Box<[u8]>,
    checksum: u32,
}

impl Sealed {
    pub(super) fn new(page: &[u8], compress: bool) -> Self {
        let packed = compress.then(|| block::compress(page));
        let bytes = packed.as_deref().filter(|packed| packed.len() < page.len()).unwrap_or(page);
        Self { bytes: bytes.into(), checksum: crc32c(page) }
    }

    /// A copy of the page, unless it is damaged. The copy is what is checked, so that damage
    /// cannot slip in between the check and the use.
    pub(super) fn open(&self, page_size: usize) -> Option<Vec<u8>> {
        let page = if self.bytes.len() < page_size {
            block::decompress(&self.bytes, page_size).ok()?
        } else {
            self.bytes.to_vec()
        };
        (page.len() == page_size && crc32c(&page) == self.checksum).then_some(page)
    }

    pub(super) fn size(&self) -> u64 {
        self.bytes.len() as u64
    }
}

#[cfg(test)]
mod tests {
    use tierstack_core::{BlockDevice, ErrorKind, Event, MIB, Payload, Time, WriteFlags};
    use tierstack_devices::{Ram, RamConfig};
    use tierstack_support::Stamp;

    use crate::frames::Page;
    use crate::memory::Entry;
    use crate::{DirtyCache, DirtyCacheConfig, PageStore};

    const NOW: Time = Time::ZERO;
    const PAGE: u64 = 4096;

    fn contents(page: u64) -> Payload {
        let text = format!("page {page} ").into_bytes().into_iter().cycle().take(PAGE as usize);
        text.collect::<Vec<u8>>().into()
    }

    /// Pages 0 to 3, dirty, in a cache that holds just those.
    fn filled(store: PageStore) -> DirtyCache<Ram> {
        let policy = Box::new(crate::AtBudget);
        let config = DirtyCacheConfig { store, capacity: 4 * PAGE, policy, ..Default::default() };
        let mut cache = DirtyCache::new(Ram::new(RamConfig::new(MIB)).unwrap(), config).unwrap();
        for page in 0..4 {
            cache.write(NOW, page * PAGE, contents(page), WriteFlags::NONE).unwrap();
        }
        cache
    }

    fn damage(cache: &mut DirtyCache<Ram>, page: u64) {
        let id = cache.pages_mut().frames().find(Page(page)).unwrap();
        let entry = &mut cache.pages_mut().memory_mut().entries[id.0 as usize];
        let Entry::Sealed(sealed) = entry else { panic!() };
        sealed.bytes[3] ^= 4;
    }

    #[test]
    fn a_damaged_dirty_page_is_reported_and_never_written() {
        type Finder = fn(&mut DirtyCache<Ram>);
        let finders: [Finder; _] = [
            |_| {},
            |cache| assert!(cache.read(NOW, PAGE, 512).is_err()),
            |cache| drop(cache.read(NOW, 8 * PAGE, 8 * PAGE).unwrap()),
            |cache| {
                cache.write(NOW, PAGE, Stamp(1).payload(PAGE, 512), WriteFlags::NONE).unwrap();
            },
            |cache| assert!(cache.notify(NOW, Event::HostCrashing).is_err()),
        ];
        for store in [PageStore::Isolated, PageStore::Compressed] {
            for find in finders {
                let mut cache = filled(store);
                damage(&mut cache, 1);
                find(&mut cache);
                for _ in 0..2 {
                    let error = cache.flush(NOW).unwrap_err();
                    assert_eq!(error.kind(), ErrorKind::Corrupt);
                    assert!(error.cause().contains("byte 4096"), "{error}");
                    assert_eq!(
                        cache.read(NOW, 0, 2 * PAGE).unwrap_err().kind(),
                        ErrorKind::Corrupt
                    );
                }
                let mut below = cache.inner().clone();
                assert!(below.read(NOW, PAGE + 512, PAGE - 512).unwrap().0.is_all_zero());
                for page in [0, 2, 3] {
                    assert_eq!(below.read(NOW, page * PAGE, PAGE).unwrap().0, contents(page));
                }

                cache.trim(NOW, PAGE, 1024).unwrap();
                assert!(cache.flush(NOW).is_err());
                cache.write(NOW, PAGE, contents(9), WriteFlags::NONE).unwrap();
                cache.flush(NOW).unwrap();
                assert_eq!(cache.read(NOW, PAGE, PAGE).unwrap().0, contents(9));
            }
        }
    }

    #[test]
    fn a_damaged_clean_page_is_read_again() {
        let mut cache = filled(PageStore::Compressed);
        cache.flush(NOW).unwrap();
        damage(&mut cache, 2);
        assert_eq!(cache.read(NOW, 2 * PAGE, PAGE).unwrap().0, contents(2));
        let metrics = cache.metrics(NOW);
        assert_eq!(metrics.count("damaged_pages"), Some(1));
        assert!(metrics.count("stored_bytes").unwrap() < PAGE);
        cache.flush(NOW).unwrap();
    }
}
