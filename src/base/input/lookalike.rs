//! Characters that look like a part of JSON's or TOML's syntax and are not. Web pages and word processors put them in.

use crate::base::error::Error;

/// The real cause of a syntax error at the byte `offset` of `text`, if a look-alike on that line is to blame.
pub fn blame(text: &str, offset: usize) -> Option<Error> {
    let start =
        text.as_bytes()[..offset.min(text.len())].iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
    let line = text[start..].lines().next()?;
    let character = first_in_syntax(line)?;
    let (name, mend) = describe(character)?;
    Some(Error::new(format!("holds {name} (U+{:04X})", u32::from(character))).mend(mend))
}

/// The first look-alike that is in neither a string nor a comment, or else a curly quote that was meant to end a
/// string.
fn first_in_syntax(line: &str) -> Option<char> {
    let mut open_quote = None;
    let mut curly_quote_within = None;
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match (open_quote, character) {
            (None, '#') => break,
            (None, '"' | '\'') => open_quote = Some(character),
            (None, _) if describe(character).is_some() => return Some(character),
            (Some('"'), '\\') => drop(characters.next()),
            (Some(quote), _) if quote == character => open_quote = None,
            (Some(_), _) if is_curly_quote(character) => curly_quote_within = Some(character),
            _ => {}
        }
    }
    curly_quote_within.filter(|_| open_quote.is_some())
}

fn is_curly_quote(character: char) -> bool {
    matches!(character, '\u{2018}'..='\u{201f}' | '«' | '»' | '′' | '″')
}

/// What a look-alike is called, and its mend.
fn describe(character: char) -> Option<(&'static str, &'static str)> {
    const SPACE: &str = "replace it with an ordinary space";
    Some(match character {
        _ if character.is_ascii() => return None,
        '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a non-breaking space", SPACE),
        '\u{2028}' | '\u{2029}' | '\u{85}' => ("a Unicode line break", "replace it with an ordinary line break"),
        _ if character.is_whitespace() => ("a typographic space", SPACE),
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' => {
            ("an invisible character", "delete it, or type the line again")
        }
        _ if is_curly_quote(character) => ("a curly quote", "replace it with a straight one: \""),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "replace it with a plain hyphen: -"),
        '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "replace it with its plain ASCII form"),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lookalike_is_blamed_only_where_it_stands_for_syntax() {
        assert_eq!(first_in_syntax("rate\u{a0}= '1G'"), Some('\u{a0}'));
        assert_eq!(first_in_syntax("span = \"A-B”"), Some('”'));
        assert_eq!(first_in_syntax("span = \"“A\u{a0}\\\"\u{a0}B”\" oops # a\u{a0}comment"), None);
    }
}
