//! What a shell sees: help, completions, colour, and a reader that goes away.

use std::process::Stdio;

use crate::support::{Exit, command, oxcard};

#[test]
fn completions_name_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = oxcard(&format!("completions {shell}")).stdout;
        assert!(["restoration", "keep-paths", "pcap-in"].iter().all(|word| script.contains(word)), "{shell}");
    }
}

#[test]
fn no_color_outranks_a_terminal_that_takes_colour() {
    let coloured = |no_color| {
        let exit = Exit::from(command("--help").env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color).output().unwrap());
        exit.stdout.contains('\u{1b}')
    };
    assert_eq!([coloured(""), coloured("1")], [true, false]);
}

#[test]
fn every_kind_of_output_ends_quietly_on_a_closed_pipe() {
    for line in ["--help", "completions bash", "schema report", "explain nsfnet", "plan tree --effort 0.001 --json"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let exit = Exit::from(command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap());
        assert_eq!((exit.code, &*exit.stderr), (Some(0), ""), "{line}");
    }
}
