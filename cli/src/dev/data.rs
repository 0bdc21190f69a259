//! The folder in which a local stack keeps its table and its generated keys.

use std::{
    fs::{self, DirBuilder, File},
    io::ErrorKind,
    path::PathBuf,
};

use anyhow::{Context, Result};
use tempfile::{NamedTempFile, TempDir};

pub(super) struct DataFolder {
    root: PathBuf,
    _lock: File,
    _temporary: Option<TempDir>,
}

impl DataFolder {
    /// Without a path, the folder is temporary and goes when the stack stops.
    pub(super) fn open(path: Option<PathBuf>) -> Result<Self> {
        let (root, temporary) = match path {
            Some(path) => (std::path::absolute(path)?, None),
            None => {
                let folder = TempDir::with_prefix("countersign-")?;
                (folder.path().to_owned(), Some(folder))
            }
        };
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let lock =
            builder.recursive(true).create(&root).and_then(|()| File::create(root.join("lock")));
        let lock = lock.with_context(|| format!("cannot use {} for data", root.display()))?;
        lock.try_lock().with_context(|| format!("another stack is using {}", root.display()))?;
        Ok(Self { root, _lock: lock, _temporary: temporary })
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    /// The file's text, which is made and saved on first use.
    pub(super) fn keep(&self, name: &str, make: impl FnOnce() -> Result<String>) -> Result<String> {
        match fs::read_to_string(self.path(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let text = make()?;
                self.write(name, &text).map(|_| text)
            }
            read => read.with_context(|| self.path(name).display().to_string()),
        }
    }

    /// Whole or not at all, and readable by its owner only.
    pub(super) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let (file, path) = (NamedTempFile::new_in(&self.root)?, self.path(name));
        fs::write(&file, text)?;
        file.persist(&path)?;
        Ok(path)
    }
}
