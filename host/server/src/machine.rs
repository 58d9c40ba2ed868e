//! How much memory this process can have. Only Linux says.

use std::fs;
use std::path::Path;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    pub installed: Option<u64>,
    /// The limit of its cgroup, as a container or a systemd unit has, if that is less.
    pub limit: Option<u64>,
}

impl Memory {
    pub fn of_this_process() -> Self {
        Memory::read(Path::new("/"))
    }

    fn read(root: &Path) -> Self {
        let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
        let installed = read("proc/meminfo".as_ref()).lines().find_map(|line| {
            let kib = line.strip_prefix("MemTotal:")?.trim().strip_suffix("kB")?;
            kib.trim().parse::<u64>().ok()?.checked_mul(1024)
        });
        let (groups, mut limits) = (read("proc/self/cgroup".as_ref()), Vec::new());
        for line in groups.lines() {
            let (mount, file, group) = match Vec::from_iter(line.splitn(3, ':'))[..] {
                [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
                [_, controllers, group] if controllers.split(',').any(|it| it == "memory") => {
                    ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group)
                }
                _ => continue,
            };
            // A parent's limit holds too, and a container may see its own group as the root.
            for group in Path::new(group.trim_start_matches('/')).ancestors() {
                limits.extend(read(&Path::new(mount).join(group).join(file)).trim().parse::<u64>());
            }
        }
        let limit =
            limits.into_iter().min().filter(|&limit| installed.is_none_or(|all| limit < all));
        Memory { installed, limit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(groups: &str, limits: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let files = [("proc/meminfo", "MemTotal:     16 kB\n"), ("proc/self/cgroup", groups)];
        let limits = limits.iter().map(|&(path, text)| (format!("sys/fs/cgroup/{path}"), text));
        for (path, text) in limits.chain(files.map(|(path, text)| (path.to_owned(), text))) {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(path, text))
                .unwrap();
        }
        let memory = Memory::read(root.path());
        assert_eq!(memory.installed, Some(16384));
        memory.limit
    }

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_counts() {
        assert_eq!(limit_with("0::/\n", &[("memory.max", "4096\n")]), Some(4096));
        let nested =
            [("a/memory.max", "1000\n"), ("a/b/memory.max", "max\n"), ("c/memory.max", "1\n")];
        assert_eq!(limit_with("0::/a/b\n", &nested), Some(1000));
        let version_1 = "5:cpu:/docker/1\n4:memory:/docker/1\n0::/\n";
        assert_eq!(
            limit_with(version_1, &[("memory/memory.limit_in_bytes", "8192\n")]),
            Some(8192)
        );
    }

    #[test]
    fn a_limit_beyond_the_machine_is_none() {
        assert_eq!(limit_with("0::/\n", &[("memory.max", "max\n")]), None);
        let unlimited = [("memory/memory.limit_in_bytes", "9223372036854771712\n")];
        assert_eq!(limit_with("4:memory:/\n", &unlimited), None);
    }
}
