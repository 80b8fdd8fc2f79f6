//! Where the files of a job file lie on the device.

use std::ops::Range;

use rustc_hash::FxHashMap;
use tierstack_core::{MIB, Size};

use super::spec::{Amount, Spec};

/// The bytes that the file of one copy of a job must have, unless they depend on the device.
fn need(spec: &Spec, copy: u64) -> Option<u64> {
    match (spec.file.total(), spec.offset, spec.offset_increment, spec.size) {
        (Some(total), ..) => Some(total),
        (_, Amount::Bytes(offset), Amount::Bytes(increment), Some(Amount::Bytes(size))) => {
            Some(offset.saturating_add(increment.saturating_mul(copy)).saturating_add(size))
        }
        _ => None,
    }
}

/// Whether a job that names no file is written for `fio --filename=DEVICE`.
fn expects_a_device(spec: &Spec) -> bool {
    let is_placed = [spec.offset, spec.offset_increment] != [Amount::Bytes(0); 2];
    spec.file.name.is_none() && spec.file.format.is_none() && (is_placed || need(spec, 0).is_none())
}

/// The name that fio gives the file.
fn file_name(spec: &Spec, copy: u64, on_one_device: bool) -> String {
    let name = match (&spec.file.name, &spec.file.format) {
        (Some(name), _) => name.clone(),
        (None, None) if on_one_device => return String::new(),
        (None, format) => {
            let format = format.as_deref().unwrap_or("$jobname.$jobnum");
            // The job's name stands apart, so that a format cannot multiply its length.
            let job = spec.name.as_deref().filter(|_| format.contains("$jobname"));
            format!("{}\n{}", format.replace("$jobnum", &copy.to_string()), job.unwrap_or(""))
        }
    };
    format!("{}/{name}", spec.file.directory)
}

/// The part of the device that stands for the file of each of `jobs`, and what the user should know.
///
/// One file is the whole device. Several lie one after the other, and those without a size share
/// what the others leave.
pub(super) fn place(jobs: &[(&Spec, u64)], capacity: u64) -> (Vec<Range<u64>>, Option<String>) {
    #[derive(Clone, Copy, Default)]
    struct File {
        least: u64,
        grows: bool,
    }
    let on_one_device = jobs.iter().any(|(spec, _)| expects_a_device(spec));
    let (mut numbers, mut files, mut file_of) = (FxHashMap::default(), Vec::new(), Vec::new());
    for &(spec, copy) in jobs {
        let number = *numbers.entry(file_name(spec, copy, on_one_device)).or_insert(files.len());
        files.resize(files.len().max(number + 1), File::default());
        match need(spec, copy) {
            Some(bytes) => files[number].least = files[number].least.max(bytes),
            None => files[number].grows = true,
        }
        file_of.push(number);
    }
    if files.len() == 1 {
        return (vec![0..capacity; jobs.len()], None);
    }

    let padded = |bytes: u64| bytes.div_ceil(MIB).saturating_mul(MIB);
    let needed = files.iter().fold(0_u64, |sum, file| sum.saturating_add(padded(file.least)));
    let growing = files.iter().filter(|file| file.grows).count() as u64;
    let extra = capacity.saturating_sub(needed) / growing.max(1) / MIB * MIB;
    let (mut next, mut overlap) = (0_u64, false);
    let lay = |file: &File| {
        let len = match file.grows {
            true if extra == 0 => capacity,
            true => file.least + extra,
            false => file.least.min(capacity),
        };
        if next.saturating_add(len) > capacity {
            (next, overlap) = (0, true);
        }
        let extent = next..next + len;
        next = padded(extent.end);
        extent
    };
    let (extents, count): (Vec<_>, _) = (files.iter().map(lay).collect(), files.len());
    let warning = if overlap {
        let (needed, capacity) = (Size(needed.saturating_add(growing * MIB)), Size(capacity));
        format!("the {count} files need {needed} and the device has {capacity}, so they overlap")
    } else {
        format!("the {count} files were laid one after the other")
    };
    (file_of.into_iter().map(|number| extents[number].clone()).collect(), Some(warning))
}
