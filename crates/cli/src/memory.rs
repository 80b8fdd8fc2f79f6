//! How much memory this process can still get.

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, getrlimit};
use tierstack_core::KIB;

/// For each version of control groups: where its tree is, the file with a group's limit, and the
/// line of `memory.stat` with what the group holds and cannot give up as it can its page cache.
const CGROUP_V2: [&str; 3] = ["sys/fs/cgroup", "memory.max", "anon"];
const CGROUP_V1: [&str; 3] = ["sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"];

/// The least room that the machine, any enclosing control group, `ulimit -v` or `ulimit -d` leaves,
/// of those that are known.
pub(crate) fn available() -> Option<u64> {
    let kibibytes = |file, key| field(Path::new(file), key)?.checked_mul(KIB);
    let limits = [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")];
    let limits = limits.into_iter().filter_map(|(resource, key)| {
        let used = kibibytes("/proc/self/status", key).unwrap_or(0);
        // The allocator's own share counts too, and to pass these limits is fatal at once.
        Some(getrlimit(resource).current?.saturating_sub(used) / 8 * 7)
    });
    limits.chain(kibibytes("/proc/meminfo", "MemAvailable:")).chain(in_groups(Path::new("/"))).min()
}

/// The least room in this process's control groups and their ancestors, as `root` shows them.
fn in_groups(root: &Path) -> Option<u64> {
    let memberships = read_to_string(root.join("proc/self/cgroup")).ok()?;
    let rooms = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let [tree, limit, used] = match controllers {
            "" => CGROUP_V2,
            _ if controllers.split(',').any(|controller| controller == "memory") => CGROUP_V1,
            _ => return None,
        };
        // A container may see its own group as the top, under whatever path it is told.
        let rooms = Path::new(group.trim_start_matches('/')).ancestors().filter_map(|group| {
            let folder = root.join(tree).join(group);
            let limit: u64 = read_to_string(folder.join(limit)).ok()?.trim().parse().ok()?;
            Some(limit.saturating_sub(field(&folder.join("memory.stat"), used).unwrap_or(0)))
        });
        rooms.min()
    });
    rooms.min()
}

/// The number after `key` on a line of `file`.
fn field(file: &Path, key: &str) -> Option<u64> {
    read_to_string(file).ok()?.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == key).and(words.next()?.parse().ok())
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn the_tightest_group_counts_wherever_it_is_in_either_kind_of_tree() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/memory.max", "5000\n"),
            ("job/memory.stat", "anon_thp 7\nanon 1000\nfile 3000\n"),
            ("job/step/memory.max", "4500\n"),
            ("job/step/task/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "9000\n"),
            ("memory/job/memory.limit_in_bytes", "3000\n"),
            ("memory/job/memory.stat", "rss 1\ntotal_rss 500\n"),
            ("memory/job/step/memory.limit_in_bytes", "9223372036854771712\n"),
        ] {
            let path = root.path().join("sys/fs/cgroup").join(file);
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(path, text))
                .unwrap();
        }
        fs::create_dir_all(root.path().join("proc/self")).unwrap();
        for (memberships, room) in [
            ("0::/job/step/task\n", Some(4000)),
            ("0::/\n", None),
            ("5:cpu:/job\n4:blkio,memory:/job/step\n0::/\n", Some(2500)),
            ("4:memory:/not/mounted/here\n", Some(9000)),
        ] {
            fs::write(root.path().join("proc/self/cgroup"), memberships).unwrap();
            assert_eq!(in_groups(root.path()), room, "{memberships}");
        }
    }
}
