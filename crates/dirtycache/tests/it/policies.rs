use tierstack_core::Span;
use tierstack_dirtycache::{Backup, Baseline, Smart};

use crate::host::{Host, PAGE_TIME};
use crate::{BOUNDED, MakePolicy, config};

/// Ten pages, of which eight may be dirty.
fn host(policy: MakePolicy) -> Host {
    let mut config = config(10, policy, Backup::None);
    config.budget = Some(0.8);
    Host::new(config)
}

/// Fills the LRU list with pages 0 (newest) to 9 (oldest), of which `dirty` are written.
fn arrange(host: &mut Host, dirty: &[u64]) {
    for page in (0..10).rev() {
        if dirty.contains(&page) {
            host.write(page)
        } else {
            host.read(page)
        };
    }
    host.pause("1h");
}

/// Figure 2(a) of the paper: with a budget of 8 and a threshold of 6, six dirty pages are enough.
#[test]
fn reaching_the_budget_threshold_syncs_the_oldest_page() {
    for (dirty, expected) in [(&[0, 2, 3, 5, 7, 9][..], &[9][..]), (&[2, 3, 5, 7, 9], &[])] {
        let mut host = host(|| Box::new(Smart::new(0.25, 0.0).unwrap()));
        arrange(&mut host, dirty);
        assert_eq!(host.pages_written(), expected);
    }
}

/// Figure 2(b): far from the budget, a page after the ninth is cold, and is synced in idle time.
#[test]
fn a_page_past_the_coldness_threshold_is_synced_in_idle_time() {
    for (dirty, expected) in [(&[1, 8, 9][..], &[9][..]), (&[1, 7, 8], &[])] {
        let mut host = host(|| Box::new(Smart::new(0.25, 0.1).unwrap()));
        arrange(&mut host, dirty);
        assert_eq!(host.pages_written(), expected);
        assert_eq!(host.count("idle_pages_written_back"), expected.len() as u64);
    }
}

#[test]
fn each_policy_writes_what_it_should() {
    let baseline: MakePolicy = || Box::new(Baseline);
    for (policy, busy, idle) in
        [(baseline, 0, 0), (BOUNDED[0], 1, 1), (BOUNDED[1], 1, 9), (BOUNDED[2], 2, 2)]
    {
        let mut host = host(policy);
        host.write_each(0..9);
        assert_eq!(host.pages_written().len(), busy, "{:?}", policy());
        host.pause("1s");
        assert_eq!(host.pages_written(), Vec::from_iter(0..idle), "{:?}", policy());
    }
}

#[test]
fn writing_near_the_budget_spares_the_host_the_wait() {
    let slowest = |policy| {
        let mut host = host(policy);
        let latencies = (0..50).map(|page| {
            host.pause("2ms");
            host.write(page)
        });
        latencies.max().unwrap()
    };
    assert!(slowest(BOUNDED[0]) >= PAGE_TIME);
    assert!(slowest(BOUNDED[2]) < Span::from_micros(5));
}

#[test]
fn an_overwrite_waits_for_the_write_back_of_its_page() {
    let mut host = host(BOUNDED[1]);
    host.write(3);
    host.pause("1.5ms");
    let write_back = host.below().pages[0];
    assert!(write_back.issued < host.now && host.now < write_back.done);
    assert!(host.read(3) < Span::from_micros(5));
    assert_eq!(host.stale_pages(), 0);

    host.write(3);
    assert!(host.now >= write_back.done);
    assert_eq!((host.cache.dirty_pages(), host.stale_pages()), (1, 1));
    host.read(3);
    host.pause("1s");
    assert_eq!(host.stale_pages(), 0);
}
