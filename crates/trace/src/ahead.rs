//! Reading requests on a thread of its own, ahead of their use.

use std::ops::ControlFlow;
use std::sync::mpsc::sync_channel;
use std::{mem, panic, thread};

use crate::source::BATCH;
use crate::{Request, Source, TraceError};

/// The requests that change threads at a time. Waking a virtual machine's idle core can take as
/// long as reading thousands.
const PARCEL: usize = 32 * BATCH;
/// The parcels that may wait, which bounds the memory.
const MAX_WAITING: usize = 2;
/// A shorter stream is read before a thread would have paid for itself.
const LONG: u64 = 1 << 18;

/// Takes a batch, and says whether more are wanted.
pub(crate) type Outlet<'a> = &'a mut dyn FnMut(&[Request]) -> ControlFlow<()>;

/// Hands all that `read` yields to `take`, in order, and then returns the result of `read`. If there
/// is a second core, `read` runs on that.
pub(crate) fn overlap<T: Send, E>(
    read: impl Fn(Outlet<'_>) -> T + Sync,
    mut take: impl FnMut(&[Request]) -> Result<(), E>,
) -> Result<T, E> {
    if !thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
        return in_turn(read, take);
    }
    thread::scope(|scope| {
        let (full_sender, full) = sync_channel::<Vec<Request>>(MAX_WAITING);
        let (empty_sender, empty) = sync_channel::<Vec<Request>>(MAX_WAITING + 2);
        let read = &read;
        let reader = thread::Builder::new().name("trace".into()).spawn_scoped(scope, move || {
            let mut parcel = Vec::new();
            let result = read(&mut |batch| {
                parcel.extend_from_slice(batch);
                if parcel.len() < PARCEL {
                    return ControlFlow::Continue(());
                }
                let next = empty.try_recv().unwrap_or_default();
                match full_sender.send(mem::replace(&mut parcel, next)) {
                    Ok(()) => ControlFlow::Continue(()),
                    Err(_) => ControlFlow::Break(()),
                }
            });
            // A send fails only when `take` has.
            let _ = full_sender.send(parcel);
            result
        });
        let Ok(reader) = reader else { return in_turn(read, take) };
        for mut parcel in full {
            parcel.chunks(BATCH).try_for_each(&mut take)?;
            parcel.clear();
            let _ = empty_sender.try_send(parcel);
        }
        Ok(reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}

fn in_turn<T, E>(
    read: impl Fn(Outlet<'_>) -> T,
    mut take: impl FnMut(&[Request]) -> Result<(), E>,
) -> Result<T, E> {
    let mut taken = Ok(());
    let result = read(&mut |batch| {
        taken = take(batch);
        if taken.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    taken.map(|()| result)
}

/// Makes one pass over `source`, and returns its warnings. A long one is read ahead of `take`.
pub fn for_each_batch<E: From<TraceError>>(
    source: &dyn Source,
    take: &mut dyn FnMut(&[Request]) -> Result<(), E>,
) -> Result<Vec<String>, E> {
    let read = |outlet: Outlet<'_>| {
        let (mut stream, mut batch) = (source.open()?, Vec::new());
        loop {
            stream.next_batch(&mut batch)?;
            if batch.is_empty() || outlet(&batch).is_break() {
                return Ok::<_, TraceError>(stream.warnings());
            }
        }
    };
    let is_long = source.len_hint().is_some_and(|len| len >= LONG);
    Ok(if is_long { overlap(read, take) } else { in_turn(read, take) }??)
}

#[cfg(test)]
mod tests {
    use tierstack_core::{Op, Time};

    use super::*;

    /// Yields the offsets from 0 in batches of growing length, and returns how many.
    fn count_to(end: u64) -> impl Fn(Outlet<'_>) -> u64 + Sync {
        move |outlet| {
            let mut next = 0;
            while next < end {
                let stop = end.min(next + 1 + next % 3000);
                let request = |offset| Request::new(Time::ZERO, Op::Read, offset, 1);
                let batch: Vec<Request> = (next..stop).map(request).collect();
                next = stop;
                if outlet(&batch).is_break() {
                    break;
                }
            }
            next
        }
    }

    #[test]
    fn every_request_arrives_once_and_in_order() {
        for end in [0, 1, PARCEL as u64, 100_001] {
            let mut seen = Vec::new();
            let read = overlap(count_to(end), |batch| {
                seen.extend(batch.iter().map(|request| request.offset));
                if batch.is_empty() { Err("an empty batch") } else { Ok(()) }
            });
            assert_eq!(read, Ok(end));
            assert!(seen.into_iter().eq(0..end));
        }
    }

    #[test]
    fn a_failure_of_the_taker_stops_an_endless_reader() {
        let take =
            |batch: &[Request]| if batch[0].offset > 50_000 { Err("enough") } else { Ok(()) };
        assert_eq!(overlap(count_to(u64::MAX / 2), take), Err("enough"));
        assert_eq!(in_turn(count_to(u64::MAX / 2), take), Err("enough"));
    }

    #[test]
    #[should_panic(expected = "a source's own bug")]
    fn a_panic_of_the_reader_reaches_the_caller() {
        let _ = overlap::<(), ()>(|_| panic!("a source's own bug"), |_| Ok(()));
    }
}
