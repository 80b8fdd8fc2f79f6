//! Which frame holds a page.

use std::ops::Range;

/// Ends a chain. It is no frame's number.
const NONE: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, Default)]
struct Link {
    page: u64,
    next: u32,
    bucket: u32,
}

/// A hash table that is chained through the frames, and keeps neighbouring pages in neighbouring
/// buckets. An extent comes and goes at a fraction of the cost in a general table.
#[derive(Debug)]
pub(crate) struct PageIndex {
    /// A power of two of them, up to 2^32. Short of that, at most half are in use.
    buckets: Vec<u32>,
    bits: u32,
    /// By frame.
    links: Vec<Link>,
    len: usize,
}

impl Default for PageIndex {
    fn default() -> Self {
        Self { buckets: vec![NONE; 2], bits: 1, links: Vec::new(), len: 0 }
    }
}

impl PageIndex {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Each table's worth of pages is rotated by a hash of its own, and has no collision within.
    #[inline]
    fn bucket(&self, page: u64) -> usize {
        let turn = (page >> self.bits).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(self.bits);
        page.wrapping_add(turn) as usize & (self.buckets.len() - 1)
    }

    /// The buckets of as many of the first of `pages` as have them side by side.
    #[inline]
    fn buckets_of(&self, pages: &Range<u64>) -> Range<usize> {
        let (first, size) = (self.bucket(pages.start), self.buckets.len());
        let most = size - first.max(pages.start as usize & (size - 1));
        first..first + (pages.end - pages.start).min(most as u64) as usize
    }

    #[inline]
    pub(crate) fn find(&self, page: u64) -> Option<u32> {
        self.find_from(self.buckets[self.bucket(page)], page)
    }

    #[inline]
    fn find_from(&self, mut frame: u32, page: u64) -> Option<u32> {
        loop {
            let link = self.links.get(frame as usize)?;
            if link.page == page {
                return Some(frame);
            }
            frame = link.next;
        }
    }

    /// The first of `pages` that has a frame, and that. It and those before it are taken from them.
    #[inline]
    pub(crate) fn next_among(&self, pages: &mut Range<u64>) -> Option<(u64, u32)> {
        let page = pages.next()?;
        let found = match self.find(page) {
            Some(frame) => return Some((page, frame)),
            None if pages.is_empty() => return None,
            None => self.first_among(pages.clone()),
        };
        pages.start = found.map_or(pages.end, |(page, _)| page + 1);
        found
    }

    #[inline(never)]
    pub(crate) fn first_among(&self, mut pages: Range<u64>) -> Option<(u64, u32)> {
        while !pages.is_empty() {
            let heads = &self.buckets[self.buckets_of(&pages)];
            // Where there are empty buckets, there are mostly many.
            let empty = heads.as_chunks().0.iter().take_while(|&&few| few == [NONE; 8]).count() * 8;
            for (&head, page) in heads[empty..].iter().zip(pages.start + empty as u64..) {
                if let Some(frame) = self.find_from(head, page) {
                    return Some((page, frame));
                }
            }
            pages.start += heads.len() as u64;
        }
        None
    }

    /// Makes room for the frames below `count`.
    pub(crate) fn grow_to(&mut self, count: usize) {
        self.links.resize(count, Link::default());
        while self.buckets.len() < 2 * count && self.bits < u32::BITS {
            self.bits += 1;
            for mut frame in std::mem::replace(&mut self.buckets, vec![NONE; 1 << self.bits]) {
                while let Some(&Link { page, next, .. }) = self.links.get(frame as usize) {
                    self.link(page, frame);
                    frame = next;
                }
            }
        }
    }

    /// Neither `page` nor `frame` may be in it.
    #[inline]
    pub(crate) fn insert(&mut self, page: u64, frame: u32) {
        self.link(page, frame);
        self.len += 1;
    }

    /// [`insert`](Self::insert)s the pages from `page` on, one for each of `frames`.
    #[inline(never)]
    pub(crate) fn insert_all(&mut self, mut page: u64, mut frames: &[u32]) {
        self.len += frames.len();
        while !frames.is_empty() {
            let buckets = self.buckets_of(&(page..page + frames.len() as u64));
            let (heads, links) = (&mut self.buckets[buckets.clone()], &mut self.links[..]);
            for ((head, &frame), bucket) in heads.iter_mut().zip(frames).zip(buckets.clone()) {
                let next = std::mem::replace(head, frame);
                links[frame as usize] = Link { page, next, bucket: bucket as u32 };
                page += 1;
            }
            frames = &frames[buckets.len()..];
        }
    }

    #[inline]
    fn link(&mut self, page: u64, frame: u32) {
        let bucket = self.bucket(page);
        let next = std::mem::replace(&mut self.buckets[bucket], frame);
        self.links[frame as usize] = Link { page, next, bucket: bucket as u32 };
    }

    /// The `frames` must be in it.
    #[inline(never)]
    pub(crate) fn remove(&mut self, frames: &[u32]) {
        let (buckets, links) = (&mut self.buckets[..], &mut self.links[..]);
        for &frame in frames {
            let Link { next, bucket, .. } = links[frame as usize];
            let mut pointer = &mut buckets[bucket as usize];
            while *pointer != frame {
                let other = *pointer as usize;
                pointer = &mut links[other].next;
            }
            *pointer = next;
        }
        self.len -= frames.len();
    }
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn agrees_with_a_search_of_all_frames() {
        let (mut index, mut pages, mut rng) = (PageIndex::default(), Vec::new(), Rng::new(1));
        for step in 0..5000 {
            if step % 50 == 0 {
                pages.push(None);
                index.grow_to(pages.len());
            }
            let (page, frame) = (rng.below(20) << rng.below(60), rng.below(pages.len() as u64));
            let found = pages.iter().position(|held| *held == Some(page));
            assert_eq!(index.find(page), found.map(|frame| frame as u32));
            if pages[frame as usize].take().is_some() {
                index.remove(&[frame as u32]);
            }
            if found.is_none() {
                pages[frame as usize] = Some(page);
                index.insert(page, frame as u32);
            }
            assert_eq!(index.len(), pages.iter().flatten().count());
        }
    }

    #[test]
    fn runs_of_pages_are_found_across_the_ends_of_the_table() {
        let (mut rng, frames) = (Rng::new(1), Vec::from_iter((0..30).rev()));
        for _ in 0..500 {
            let (mut index, first) = (PageIndex::default(), 200 + rng.below(1000));
            index.grow_to(frames.len());
            index.insert_all(first, &frames);
            index.remove(&frames[10..20]);
            let (mut pages, mut found) = (first - rng.below(200)..first + 200, Vec::new());
            found.extend(std::iter::from_fn(|| index.next_among(&mut pages)));
            let kept = (0..10).chain(20..30).map(|n| (first + n as u64, frames[n]));
            assert_eq!(found, Vec::from_iter(kept));
        }
    }
}
