//! Suggests what a misspelt name was meant to be.

/// Edit distance is quadratic, and nobody mistypes a name this long.
const LONGEST_COMPARED: usize = 200;
const MOST_LISTED: usize = 20;

/// The mend for an `unknown` name: its near match among `known`, or else a list of the first few.
pub fn choices<'a>(unknown: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    if let Some(name) = nearest(unknown, known.clone()) {
        return format!("did you mean {name:?}?");
    }
    let listed: Vec<_> = known.clone().take(MOST_LISTED).map(|name| format!("{name:?}")).collect();
    match known.count() - listed.len() {
        _ if listed.is_empty() => "there are none to choose from".to_owned(),
        0 => format!("choose from {}", listed.join(", ")),
        more => format!("choose from {} and {more} more", listed.join(", ")),
    }
}

fn nearest<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    if unknown.len() > LONGEST_COMPARED {
        return None;
    }
    let unknown = unknown.to_lowercase();
    // A name counts as a slip if about a third of its characters, or fewer, need an edit.
    let allowed = unknown.chars().count().div_ceil(3);
    let distance = |name: &str| {
        let name = name.to_lowercase();
        // Writing "B-A" for the span "A-B" is the commonest slip, yet takes many edits. So word order is ignored.
        if words(&name) == words(&unknown) { 0 } else { strsim::osa_distance(&name, &unknown) }
    };
    let scored = known.filter(|name| name.len() <= LONGEST_COMPARED).map(|name| (distance(name), name));
    let (edits, name) = scored.min_by_key(|&(edits, _)| edits)?;
    (edits <= allowed).then_some(name)
}

fn words(name: &str) -> Vec<&str> {
    let mut words: Vec<_> = name.split(|c: char| !c.is_alphanumeric()).collect();
    words.sort_unstable();
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_get_their_match_and_other_names_get_the_list() {
        let known = ["London/Paris", "S1-D1"].into_iter();
        assert_eq!(choices("s1-d2", known.clone()), "did you mean \"S1-D1\"?");
        assert_eq!(choices("Paris-London", known.clone()), "did you mean \"London/Paris\"?");
        assert_eq!(choices("Oslo", known), "choose from \"London/Paris\", \"S1-D1\"");
    }
}
