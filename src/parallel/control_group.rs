//! The memory that Linux's control groups leave to a process. Jobs and containers are limited in this way.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

/// The names that one version of the memory controller uses.
struct Version {
    /// The type of its file system.
    system: &'static str,
    /// The files of limits. Above `memory.high` a group is not killed, but slowed to a crawl.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The entries of `memory.stat` for what is counted as used, but given up on demand.
    reclaimable: &'static [&'static str],
}

const FIRST: Version = Version {
    system: "cgroup",
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    reclaimable: &["total_active_file", "total_inactive_file"],
};

const SECOND: Version = Version {
    system: "cgroup2",
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
};

/// The least room in the process's groups and their ancestors, counting the `own` bytes that it already has. `groups`
/// and `mounts` are the text of its `cgroup` and `mountinfo` under `/proc`.
pub fn room(groups: &str, mounts: &str, own: f64) -> Option<f64> {
    let in_hierarchy = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let version = if controllers.is_empty() { SECOND } else { has_memory(controllers).then_some(FIRST)? };
        let folders = mounts.lines().filter_map(|mount| version.folders(mount, Path::new(group))).flatten();
        folders.filter_map(|folder| version.room(&folder, own)).reduce(f64::min)
    };
    groups.lines().filter_map(in_hierarchy).reduce(f64::min)
}

/// In version 1 several controllers can be mounted together, as in `cpu,memory`.
fn has_memory(controllers: &str) -> bool {
    controllers.split(',').any(|controller| controller == "memory")
}

impl Version {
    /// Those of `group` and its ancestors, as far as a line of `mountinfo` shows them. A container mounts only its own
    /// branch of the hierarchy.
    fn folders(&self, mount: &str, group: &Path) -> Option<Vec<PathBuf>> {
        let (place, kind) = mount.split_once(" - ")?;
        let (system, options) = (kind.split(' ').next()?, kind.rsplit(' ').next()?);
        if system != self.system || system == FIRST.system && !has_memory(options) {
            return None;
        }
        let mut paths = place.split(' ').skip(3).map(|path| path.replace("\\040", " ").replace("\\134", "\\"));
        let (branch, folder) = (paths.next()?, paths.next()?);
        Some(group.strip_prefix(branch).ok()?.ancestors().map(|group| Path::new(&folder).join(group)).collect())
    }

    fn room(&self, folder: &Path, own: f64) -> Option<f64> {
        let text = |file: &str| read_to_string(folder.join(file)).unwrap_or_default();
        let number = |text: &str| text.trim().parse::<f64>().ok();
        let limit = self.limits.iter().filter_map(|file| number(&text(file))).reduce(f64::min)?;
        let statistics = text("memory.stat");
        let entries = statistics.lines().filter_map(|line| line.split_once(' '));
        let reclaimable =
            entries.filter(|(name, _)| self.reclaimable.contains(name)).filter_map(|entry| number(entry.1));
        let others = number(&text(self.usage)).unwrap_or(0.0) - reclaimable.sum::<f64>() - own;
        Some(limit - others.clamp(0.0, limit))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// With 10 bytes of its own, in a tree of `files` whose `branch` is mounted as `kind`.
    fn room_in(groups: &str, branch: &str, kind: &str, files: &[(&str, &str)]) -> Option<f64> {
        let tree = tempfile::TempDir::with_prefix("control groups").unwrap();
        for (name, content) in files {
            let path = tree.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, content)).unwrap();
        }
        let folder = tree.path().to_str().unwrap().replace(' ', "\\040");
        room(groups, &format!("1 0 8:1 / / rw - ext4 disk rw\n2 1 0:3 {branch} {folder} rw shared:4 - {kind}\n"), 10.0)
    }

    #[test]
    fn version_2_counts_both_limits_and_what_others_use() {
        let room = |files| room_in("0::/job/step\n", "/", "cgroup2 cgroup2 rw", files);
        assert_eq!(room(&[("job/step/memory.max", "max\n")]), None);
        assert_eq!(room(&[("job/step/memory.max", "900\n"), ("job/step/memory.high", "700\n")]), Some(700.0));
        let shared = [
            ("job/step/memory.max", "900\n"),
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "960\n"),
            ("job/memory.stat", "anon 410\nfile 550\nshmem 50\ninactive_file 300\nactive_file 200\n"),
        ];
        assert_eq!(room(&shared), Some(550.0));
    }

    #[test]
    fn version_1_is_found_among_other_controllers_and_in_a_container() {
        let (groups, kind) =
            ("5:pids:/other\n4:cpu,memory,blkio:/box/job\n0::/\n", "cgroup cgroup rw,cpu,memory,blkio");
        let files = [
            ("other/memory.limit_in_bytes", "1\n"),
            ("job/memory.limit_in_bytes", "800\n"),
            ("job/memory.usage_in_bytes", "310\n"),
            ("job/memory.stat", "inactive_file 7\ntotal_inactive_file 100\n"),
            ("box/memory.limit_in_bytes", "500\n"),
        ];
        assert_eq!(room_in(groups, "/box", kind, &files), Some(600.0));
        assert_eq!(room_in(groups, "/", kind, &files), Some(500.0));
        assert_eq!(room_in(groups, "/", "cgroup cgroup rw,pids", &files), None);
    }
}
