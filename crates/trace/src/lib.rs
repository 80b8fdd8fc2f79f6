//! Block traces and synthetic workloads as streams of [`Request`]s.
//!
//! ```
//! use tierstack_trace::{Format, Source, Trace, TraceOptions};
//!
//! let text = "0,303567,3584,w,0.000000\n1,55590,3072,r,0.026214\n";
//! let trace = Trace::from_reader("example", text.as_bytes(), TraceOptions::default())?;
//! assert_eq!(trace.format(), Format::Spc);
//! assert_eq!(trace.stats().bytes_written, 3584);
//! for request in trace.requests()? {
//!     let request = request?;
//!     println!("{} {} {} bytes at {}", request.time, request.op, request.len, request.offset);
//! }
//! # Ok::<(), tierstack_trace::TraceError>(())
//! ```
//!
//! A [`Source`] is a stream that can be read many times: a [`Trace`] from files, a [`Workload`]
//! in fio's vocabulary, or a `Vec<Request>`. [`convert()`] writes one for another tool, and
//! [`ReuseProfile`] tells how large a cache it needs.

mod ahead;
mod binary;
mod block;
mod convert;
mod coverage;
mod detect;
mod dialect;
mod error;
mod format;
mod input;
mod objects;
mod options;
mod order;
mod reader;
mod recording;
mod reuse;
mod scratch;
mod source;
mod stats;
mod text;
mod trace;
mod warmup;
mod workload;

#[doc(hidden)]
pub use ahead::for_each_batch;
pub use convert::{Conversion, convert};
#[doc(hidden)]
pub use coverage::Coverage;
pub use error::{Place, TraceError};
pub use format::Format;
pub use options::{Action, Columns, TimeUnit, TraceOptions};
pub use reuse::{Retention, ReuseProfile, Sampling};
pub use source::{Pacing, Request, RequestIter, Requests, Source, ZoneOp};
pub use stats::{TraceStats, VolumeStats};
pub use tierstack_core as core;
pub use trace::Trace;
pub use warmup::Warmup;
#[doc(hidden)]
pub use workload::{Forecast, ZoneMode, is_synchronous_engine};
pub use workload::{Issue, Job, Schedule, Workload};
