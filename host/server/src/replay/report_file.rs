//! Where the HTML report goes: checked before the run, and replaced in one step after it.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process;

use anyhow::{Context, Result, ensure};

use super::html::DOCTYPE;

pub struct ReportFile {
    path: PathBuf,
}

impl ReportFile {
    /// Changes nothing, so a run that fails or is interrupted leaves no mark.
    pub fn check(path: &Path, trace: &Path) -> Result<Self> {
        // Through a link, it is the target that is replaced.
        let file = ReportFile { path: fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()) };
        file.check_writable(trace).with_context(|| failure(path))?;
        Ok(file)
    }

    fn check_writable(&self, trace: &Path) -> Result<()> {
        let path = &self.path;
        let is_folder = path.to_string_lossy().ends_with(std::path::is_separator);
        ensure!(
            path != Path::new("-") && !is_folder && (path.is_file() || !path.exists()),
            "it is not a file; give a name such as report.html"
        );
        if path.exists() {
            let trace = if trace == Path::new("-") { Path::new("/dev/stdin") } else { trace };
            ensure!(
                !fs::canonicalize(trace).is_ok_and(|trace| trace == *path),
                "it is the trace; give the report another name"
            );
            // The trace may also come through a pipe, where its name is unknown.
            ensure!(
                self.may_be_a_report()?,
                "it holds something other than a report; remove it, or give another name"
            );
            OpenOptions::new().append(true).open(path).context("give a file you can write to")?;
        }
        File::create_new(self.draft())
            .and_then(|_| fs::remove_file(self.draft()))
            .context("give a folder that exists and that you can write to")
    }

    fn may_be_a_report(&self) -> io::Result<bool> {
        let mut start = Vec::new();
        File::open(&self.path)?.take(DOCTYPE.len() as u64).read_to_end(&mut start)?;
        let extension = self.path.extension().unwrap_or_default().to_ascii_lowercase();
        Ok(extension == "html" || extension == "htm" || DOCTYPE.as_bytes().starts_with(&start))
    }

    pub fn write(self, page: &str) -> Result<()> {
        let mut draft = File::create_new(self.draft()).with_context(|| failure(&self.path))?;
        // A report that was private stays so.
        let earlier = fs::metadata(&self.path);
        earlier
            .map_or(Ok(()), |earlier| draft.set_permissions(earlier.permissions()))
            .and_then(|()| draft.write_all(page.as_bytes()))
            .and_then(|()| draft.sync_all())
            .and_then(|()| fs::rename(self.draft(), &self.path))
            .inspect_err(|_| _ = fs::remove_file(self.draft()))
            .with_context(|| failure(&self.path))
    }

    fn draft(&self) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(format!(".{}.tmp", process::id()));
        name.into()
    }
}

fn failure(path: &Path) -> String {
    format!("cannot write the report {}", path.display())
}
