//! `oxcard split`

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::{Error, Result};
use crate::base::save;
use crate::base::units::{Time, counted};
use crate::plan::{Plan, PlanFile, Tree};
use crate::report::{Columns, first_few};
use crate::scenario;

/// Most file systems take 255 bytes, and a character may have four.
const LONGEST_NAME: usize = 50;

/// Write each coding group as a plan of its own, with the frames that it has in the whole
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard split nsfnet --out groups")]
pub struct Split {
    /// A plan file, or the name of a built-in plan
    plan: PathBuf,

    /// The folder for the files, which are named GROUP.json
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
}

impl Split {
    pub(super) fn execute(self) -> Result<Status> {
        let plan = Plan::load(&self.plan)?;
        plan.require_coding("`oxcard split`")?;
        let trees = Tree::all(&plan, Time::ZERO);
        let parts = Vec::from_iter(plan.split(&trees, scenario::default_rate(&plan, &trees)));
        if parts.is_empty() {
            return Err(Error::new("it has no coding group")
                .in_file(self.plan.display())
                .mend("protect it with `oxcard plan`"));
        }

        let group_names = Vec::from_iter(parts.iter().flat_map(|part| part.groups.values()).map(|group| &*group.name));
        let paths = Vec::from_iter(file_names(&group_names).into_iter().map(|name| self.out.join(name)));
        std::fs::create_dir_all(&self.out).map_err(|cause| save::unwritable(&self.out, &cause))?;
        save::prepare_all(&paths, &[&self.plan])?;
        let mut table = Columns::new(2, &["group", "file", "connections"]);
        for ((part, name), path) in parts.iter().zip(group_names).zip(&paths) {
            save::atomically(path, PlanFile::of(part).to_string().as_bytes())?;
            table.row([name.to_owned(), path.display().to_string(), part.connections.len().to_string()]);
        }

        let alone = trees.iter().filter(|tree| tree.group.is_none());
        let left_out = Vec::from_iter(alone.map(|tree| plan.connections[tree.ends[0].sends.connection].name.clone()));
        if !left_out.is_empty() {
            let count = counted(left_out.len(), "unprotected connection");
            terminal::warn(&[format!("no file has the {count}: {}", first_few(left_out.into_iter()).join(", "))]);
        }
        terminal::print(table)?;
        Ok(Status::Pass)
    }
}

/// A file's name for each of `groups`. None leaves its folder, and no two are alike even where case does not count.
fn file_names(groups: &[&str]) -> Vec<String> {
    let mut taken = BTreeSet::new();
    let file_name = |group: &&str| {
        let safe =
            |character: char| if character.is_alphanumeric() || "-+.@".contains(character) { character } else { '_' };
        let stem: String = group.chars().take(LONGEST_NAME).map(safe).collect();
        let stem = if stem.starts_with(['.', '-']) { format!("_{stem}") } else { stem };
        let numbered = |number| if number == 1 { format!("{stem}.json") } else { format!("{stem}-{number}.json") };
        (1_u64..).map(numbered).find(|name| taken.insert(name.to_lowercase())).expect("numbers do not run out")
    };
    groups.iter().map(file_name).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_group_gets_a_file_of_its_own_in_the_folder() {
        let names = super::file_names(&["g1", "G1", "../up", "a/b", "a b"]);
        assert_eq!(names, ["g1.json", "G1-2.json", "_.._up.json", "a_b.json", "a_b-2.json"]);
    }
}
