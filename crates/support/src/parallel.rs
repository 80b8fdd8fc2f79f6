//! Independent pieces of work on several threads.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

/// What `work` makes of each of `items`, in their order. `watch` sees each result as it ends, on
/// the caller's thread.
///
/// ```
/// let (threads, mut ended) = (std::num::NonZeroUsize::new(2).unwrap(), 0);
/// let squares = tierstack_support::map_in_parallel(&[1, 2, 3], threads, |n| n * n, |_| ended += 1);
/// assert_eq!((squares, ended), (vec![1, 4, 9], 3));
/// ```
pub fn map_in_parallel<T: Sync, R: Send>(
    items: &[T],
    threads: NonZeroUsize,
    work: impl Fn(&T) -> R + Sync,
    mut watch: impl FnMut(&R),
) -> Vec<R> {
    let (next, (sender, receiver)) = (AtomicUsize::new(0), mpsc::channel());
    let mut results: Vec<_> = thread::scope(|scope| {
        for sender in vec![sender; threads.get().min(items.len())] {
            let (claim, work) = (|| Some(next.fetch_add(1, Ordering::Relaxed)), &work);
            scope.spawn(move || {
                let claimed = std::iter::from_fn(claim).take_while(|&n| n < items.len());
                claimed.map(|n| (n, work(&items[n]))).try_for_each(|done| sender.send(done).ok())
            });
        }
        receiver.iter().inspect(|(_, result)| watch(result)).collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
