//! Splits dot into its tokens, past white space and comments.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    /// A name, a number or a keyword.
    Word(&'a str),
    /// What is between the quotes, with its backslashes.
    Quoted(&'a str),
    /// An HTML-like string, with its outer angle brackets.
    Html(&'a str),
    /// `--` or `->`.
    Edge,
    Mark(char),
    /// A string or a comment that never ends.
    Unclosed,
    End,
}

impl<'a> Token<'a> {
    pub fn is_keyword(self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }

    pub fn id(self) -> Option<&'a str> {
        match self {
            Self::Word(id) | Self::Quoted(id) | Self::Html(id) => Some(id),
            _ => None,
        }
    }
}

pub struct Tokens<'a> {
    text: &'a str,
    /// The text after `next`.
    rest: &'a str,
    pub next: Token<'a>,
    /// Where `next` starts.
    pub offset: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { text, rest: text, next: Token::End, offset: 0 };
        tokens.take();
        tokens
    }

    pub fn take(&mut self) -> Token<'a> {
        let start = past_comments(self.rest);
        let (following, rest) = split_first(start);
        self.offset = self.text.len() - start.len();
        self.rest = rest;
        std::mem::replace(&mut self.next, following)
    }

    /// Takes the next token if it is `token`.
    pub fn accept(&mut self, token: Token) -> bool {
        let is_next = self.next == token;
        if is_next {
            self.take();
        }
        is_next
    }
}

/// `text` with each string in one piece. Dot joins strings with `+`, and goes on after a backslash at the end of a line.
/// The line breaks that this takes out follow the string, so that later lines keep their numbers.
pub fn with_whole_strings(text: &str) -> String {
    let mut whole = String::new();
    let mut rest = text;
    loop {
        let start = past_comments(rest);
        let (token, mut after) = split_first(start);
        match token {
            Token::End | Token::Unclosed => return whole + rest,
            Token::Quoted(first) => {
                let mut string = first.to_owned();
                while let Some(after_plus) = past_comments(after).strip_prefix('+')
                    && let (Token::Quoted(next), after_next) = split_first(past_comments(after_plus))
                {
                    string.push_str(next);
                    after = after_next;
                }
                let string = string.replace("\\\r\n", "").replace("\\\n", "");
                let breaks = start[..start.len() - after.len()].matches('\n').count() - string.matches('\n').count();
                whole.extend([&rest[..rest.len() - start.len()], "\"", &string, "\"", &"\n".repeat(breaks)]);
            }
            _ => whole.push_str(&rest[..rest.len() - after.len()]),
        }
        rest = after;
    }
}

pub fn past_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if text.starts_with("//") || text.starts_with('#') {
            text = text.split_once('\n').map_or("", |(_, after)| after);
        } else if let Some((_, after)) = text.strip_prefix("/*").and_then(|comment| comment.split_once("*/")) {
            text = after;
        } else {
            return text;
        }
    }
}

/// The token that `text` starts with, and the text after it.
fn split_first(text: &str) -> (Token<'_>, &str) {
    let is_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.') || !(c.is_ascii() || c.is_whitespace());
    match text.chars().next() {
        None => (Token::End, ""),
        Some('"') => quoted(&text[1..]),
        Some('<') => html(text),
        _ if text.starts_with("--") || text.starts_with("->") => (Token::Edge, &text[2..]),
        _ if text.starts_with("/*") => (Token::Unclosed, ""),
        Some(first) => {
            // Only a number may start with a minus sign.
            let signed = text.strip_prefix('-').filter(|rest| rest.starts_with(|c: char| c.is_numeric() || c == '.'));
            let rest = signed.unwrap_or(text).trim_start_matches(is_word);
            match &text[..text.len() - rest.len()] {
                "" => (Token::Mark(first), &text[first.len_utf8()..]),
                word => (Token::Word(word), rest),
            }
        }
    }
}

/// `text` follows an opening quote.
fn quoted(text: &str) -> (Token<'_>, &str) {
    let mut escaped = false;
    for (offset, byte) in text.bytes().enumerate() {
        if byte == b'"' && !escaped {
            return (Token::Quoted(&text[..offset]), &text[offset + 1..]);
        }
        escaped = byte == b'\\' && !escaped;
    }
    (Token::Unclosed, "")
}

/// `text` starts with an opening angle bracket.
fn html(text: &str) -> (Token<'_>, &str) {
    let mut depth = 0_usize;
    for (offset, byte) in text.bytes().enumerate() {
        match byte {
            b'<' => depth += 1,
            b'>' if depth == 1 => return (Token::Html(&text[..=offset]), &text[offset + 1..]),
            b'>' => depth -= 1,
            _ => {}
        }
    }
    (Token::Unclosed, "")
}
