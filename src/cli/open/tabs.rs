//! Each browser tab's latest previews and saved results, so that one tab cannot push out another's.

use crate::job::{Mode, Preview};
use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use tempfile::TempDir;

/// A tab says when it closes, unless its browser crashes.
const MOST_TABS: usize = 8;
/// Of one photo in one mode. The page may still be loading the last when the next is made.
const PREVIEWS_KEPT: usize = 3;

pub struct Kept {
    pub id: u64,
    pub photo: u64,
    pub mode: Mode,
    pub preview: Arc<Preview>,
}

/// The files of one save, each with its number.
pub struct Saved {
    pub files: BTreeMap<u64, PathBuf>,
    pub _folder: TempDir,
}

#[derive(Default)]
struct Tab {
    id: u32,
    previews: Vec<Kept>,
    saved: Option<Saved>,
}

/// The one that was used last comes first.
#[derive(Default)]
pub struct Tabs(VecDeque<Tab>);

impl Tabs {
    fn using(&mut self, id: u32) -> &mut Tab {
        let known = self.0.iter().position(|tab| tab.id == id);
        let tab = known.and_then(|place| self.0.remove(place));
        self.0.push_front(tab.unwrap_or_else(|| Tab {
            id,
            ..Tab::default()
        }));
        self.0.truncate(MOST_TABS);
        &mut self.0[0]
    }

    pub fn close(&mut self, id: u32) {
        self.0.retain(|tab| tab.id != id);
    }

    pub fn keep_preview(&mut self, tab: u32, new: Kept) {
        let previews = &mut self.using(tab).previews;
        let is_like = |old: &Kept| (old.photo, old.mode) == (new.photo, new.mode);
        if previews.iter().filter(|old| is_like(old)).count() == PREVIEWS_KEPT
            && let Some(oldest) = previews.iter().position(is_like)
        {
            previews.remove(oldest);
        }
        previews.push(new);
    }

    pub fn preview(&self, id: u64) -> Option<Arc<Preview>> {
        let mut all = self.0.iter().flat_map(|tab| &tab.previews);
        all.find(|kept| kept.id == id)
            .map(|kept| kept.preview.clone())
    }

    pub fn forget_photo(&mut self, photo: u64) {
        for tab in &mut self.0 {
            tab.previews.retain(|kept| kept.photo != photo);
        }
    }

    pub fn keep_saved(&mut self, tab: u32, saved: Saved) {
        self.using(tab).saved = Some(saved);
    }

    pub fn saved_file(&self, id: u64) -> Option<PathBuf> {
        self.0
            .iter()
            .find_map(|tab| tab.saved.as_ref()?.files.get(&id).cloned())
    }
}
