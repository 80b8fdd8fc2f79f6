//! Recency order over numbered slots.

/// Slots in the order of their last use, with constant-time updates.
///
/// A cache numbers its frames from 0 and keeps their contents elsewhere, so several lists can
/// order the same frames. Memory follows the highest slot number, which must be below `u32::MAX`.
///
/// ```
/// use tierstack_support::LruList;
///
/// let mut list = LruList::new();
/// for slot in [4, 7, 2, 4] {
///     list.touch(slot);
/// }
/// list.remove(2);
/// assert_eq!(list.oldest_first().collect::<Vec<_>>(), [7, 4]);
/// assert_eq!((list.oldest(), list.newest(), list.len()), (Some(7), Some(4), 2));
/// ```
#[derive(Debug, Clone)]
pub struct LruList {
    /// A ring through node 0; slot `n` is node `n + 1`. An absent node links to itself.
    nodes: Vec<Node>,
    len: usize,
}

#[derive(Debug, Clone, Copy)]
struct Node {
    older: u32,
    newer: u32,
}

impl Default for LruList {
    fn default() -> Self {
        Self { nodes: vec![Node { older: 0, newer: 0 }], len: 0 }
    }
}

impl LruList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many slots are in the list.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the list is empty.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether `slot` is in the list.
    #[inline]
    pub fn contains(&self, slot: u32) -> bool {
        self.nodes.get(slot as usize + 1).is_some_and(|node| node.newer != slot + 1)
    }

    /// Makes `slot` the newest, adding it if it is absent.
    #[inline]
    pub fn touch(&mut self, slot: u32) {
        self.remove(slot);
        let (node, newest) = (slot + 1, self.nodes[0].older);
        if node as usize >= self.nodes.len() {
            self.grow_to(node);
        }
        self.nodes[node as usize] = Node { older: newest, newer: 0 };
        self.nodes[newest as usize].newer = node;
        self.nodes[0].older = node;
        self.len += 1;
    }

    #[cold]
    fn grow_to(&mut self, node: u32) {
        self.nodes.extend((self.nodes.len() as u32..=node).map(|n| Node { older: n, newer: n }));
    }

    /// Takes `slot` out, and says whether it was in.
    #[inline]
    pub fn remove(&mut self, slot: u32) -> bool {
        if !self.contains(slot) {
            return false;
        }
        let absent = Node { older: slot + 1, newer: slot + 1 };
        let Node { older, newer } = std::mem::replace(&mut self.nodes[slot as usize + 1], absent);
        self.nodes[older as usize].newer = newer;
        self.nodes[newer as usize].older = older;
        self.len -= 1;
        true
    }

    /// The slot that has been unused for longest.
    #[inline]
    pub fn oldest(&self) -> Option<u32> {
        self.nodes[0].newer.checked_sub(1)
    }

    /// The slot that was used last.
    pub fn newest(&self) -> Option<u32> {
        self.nodes[0].older.checked_sub(1)
    }

    /// The slot that was used next after `slot`, if both are in the list.
    #[inline]
    pub fn newer_than(&self, slot: u32) -> Option<u32> {
        self.contains(slot).then(|| self.nodes[slot as usize + 1].newer)?.checked_sub(1)
    }

    /// All slots, from the oldest to the newest.
    pub fn oldest_first(&self) -> impl Iterator<Item = u32> {
        std::iter::successors(self.oldest(), |&slot| self.newer_than(slot))
    }
}
