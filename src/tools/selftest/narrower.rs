//! After a failure, looks for a narrower contract that the function keeps, so that the report can name its flags.

use std::collections::BTreeSet;

use super::case::{CACHE_LINE, Case, Layout, Operation};
use super::report::Failure;
use super::{Session, Subject};
use crate::base::error::Result;
use crate::tools::library::Contract;

const MOST_TRIES: usize = 60;
/// No longer multiple is tried than a page, and no case much longer.
const MOST_MULTIPLE: usize = 4_096;
const LONGEST_CASE: usize = 4_400;
const MOST_MIN_LENGTH: usize = 512;
const MOST_MIN_SOURCES: usize = 4;

/// The fewest flags under which every short case passes, if there are any.
pub(super) fn find(
    session: &mut Session,
    subject: &Subject,
    operation: Operation,
    failure: &Failure,
) -> Result<Option<String>> {
    let Subject::Library(function) = subject else { return Ok(None) };
    // A contract speaks of sizes and alignment, never of data.
    let may_be_outside =
        |failure: &Failure| failure.is_quick && failure.case.is_all_random() && failure.case.bytes < MOST_MULTIPLE;
    if !may_be_outside(failure) {
        return Ok(None);
    }
    let given = function.contract;
    // Those with the fewest flags are tried first, and of them those that took the fewest steps.
    let ranked = |steps: usize| move |contract: Contract| (contract.flags_beyond(given).len(), steps, contract);
    let mut waiting: BTreeSet<_> = without(given, &failure.case).into_iter().map(ranked(1)).collect();
    for _ in 0..MOST_TRIES {
        let Some((_, steps, contract)) = waiting.pop_first() else { break };
        let mut cases = session.cases(subject, contract, operation, false);
        cases.retain(|case| case.bytes <= LONGEST_CASE);
        if cases.is_empty() {
            continue;
        }
        match session.sweep(subject, operation, &cases)?.failure {
            None => return Ok(Some(contract.flags_beyond(given).join(" "))),
            Some(failure) if may_be_outside(&failure) => {
                waiting.extend(without(contract, &failure.case).into_iter().map(ranked(steps + 1)));
            }
            Some(_) => {}
        }
    }
    Ok(None)
}

/// Each way to narrow one term of `contract` just enough to leave `case` out.
fn without(contract: Contract, case: &Case) -> Vec<Contract> {
    let Case { bytes, sources, layout, .. } = *case;
    let offsets = match layout {
        Layout::AtGuard { gap } => bytes + gap,
        Layout::Offset { source, destination, step } => source | destination | step,
    };
    let mut narrower = Vec::new();
    narrower.extend(least_power_not_dividing(offsets, CACHE_LINE).map(|align| Contract { align, ..contract }));
    narrower.extend(least_power_not_dividing(bytes, MOST_MULTIPLE).map(|multiple| Contract { multiple, ..contract }));
    if bytes < MOST_MIN_LENGTH {
        narrower.push(Contract { min_length: (bytes + 1).next_power_of_two(), ..contract });
    }
    if sources < MOST_MIN_SOURCES.min(contract.max_sources) {
        narrower.push(Contract { min_sources: sources + 1, ..contract });
    }
    if sources > contract.min_sources.max(2) {
        narrower.push(Contract { max_sources: sources - 1, ..contract });
    }
    narrower
}

fn least_power_not_dividing(value: usize, most: usize) -> Option<usize> {
    2usize.checked_shl(value.trailing_zeros()).filter(|power| (2..=most).contains(power))
}
