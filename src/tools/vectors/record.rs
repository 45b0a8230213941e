//! Runs one port among the rest of its tree, and keeps what it meets and writes.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::exercise;
use super::folder::{self, Cases, ClientFiles, DESCRIPTION, Description, InputFile, OutputFile, Rows, VERSION};
use crate::base::error::{Error, Result};
use crate::base::tape::Tape;
use crate::base::units::{Memory, counted, grouped};
use crate::base::{input, save};
use crate::fault::Faults;
use crate::line::LineTapes;
use crate::plan::{Coding, LineConfig, Plan, PortIndex, Tree};
use crate::report::{Columns, Describe, Document, Report, Verdict};
use crate::runtime;
use crate::scenario::Setup;

/// The most that one file may take, which is the most that `--check` reads, and the most that all may.
const LARGEST_FILE: Memory = Memory(64 << 20);
const LARGEST_FOLDER: Memory = Memory(1 << 30);

/// One port of a plan.
pub struct Target {
    pub tree: Tree,
    port: PortIndex,
}

impl Target {
    pub fn named(plan: &Plan, trees: &[Tree], name: &str) -> Result<Self> {
        let ports = || trees.iter().flat_map(|tree| tree.ports().map(move |port| (tree, port)));
        let (tree, port) = ports().find(|&(tree, port)| tree.port_name(plan, port) == name).ok_or_else(|| {
            let names = Vec::from_iter(ports().map(|(tree, port)| tree.port_name(plan, port)));
            Error::new(format!("there is no port {name:?}"))
                .at("--port")
                .mend(input::choices(name, names.iter().map(String::as_str)))
        })?;
        Ok(Self { tree: tree.clone(), port })
    }

    fn inputs(&self) -> Vec<&LineConfig> {
        self.tree.inputs(self.port).into_iter().map(|line| &self.tree.lines[line]).collect()
    }

    fn outputs(&self) -> Vec<&LineConfig> {
        self.tree.outputs(self.port).into_iter().map(|line| &self.tree.lines[line]).collect()
    }

    /// The places of the inputs that the output at `place` sums.
    fn sums(&self, place: usize) -> Vec<usize> {
        let inputs = self.inputs();
        match self.tree.sum(self.port) {
            Some(sum) => (0..inputs.len()).filter(|&input| sum.outputs[place].omits != Some(input)).collect(),
            None if self.outputs()[place].is_primary || self.tree.coding == Coding::Copies => Vec::new(),
            None => (0..inputs.len()).filter(|&input| inputs[input].is_primary).collect(),
        }
    }

    /// Gives `setup` the faults that exercise it. Unless that `has_duration`, it then lasts as long as they do.
    pub fn exercise(&self, plan: &Plan, setup: &mut Setup, has_duration: bool) {
        let traffic = setup.traffic_of(&self.tree);
        let frame_len = setup.port_settings_for(traffic).layout(&self.tree).frame_len();
        let (faults, rounds) = exercise::faults(plan, &self.tree, self.port, traffic, frame_len);
        setup.faults = Faults::new(plan, faults);
        if !has_duration {
            setup.rounds.end = setup.rounds.start + rounds;
        }
    }
}

pub struct Vectors {
    pub description: Description,
    files: Vec<(String, Rows)>,
}

/// The vectors of `target`, whose tree must have the traffic of `setup`.
pub fn record(plan: &Plan, mut setup: Setup, target: &Target) -> Result<Vectors> {
    let Target { tree, port } = target;
    let (layout, rounds) = (setup.port_settings().layout(tree), setup.rounds.clone());
    let file_size = Memory::of(setup.round_count(), 2 * layout.frame_len() + 1);
    let file_count = target.inputs().len() + target.outputs().len();
    if file_size > LARGEST_FILE || Memory::of(file_size.0, file_count) > LARGEST_FOLDER {
        let problem = format!("{} rounds would make {file_count} files of {file_size}", grouped(setup.round_count()));
        return Err(Error::new(problem).mend(format!(
            "shorten --duration or lower --rate, to {LARGEST_FILE} a file and {LARGEST_FOLDER} in all"
        )));
    }

    let mut tapes = Vec::new();
    let mut tape = |file: String, row_len| {
        let tape = Tape::new(rounds.clone(), row_len);
        tapes.push((file.clone(), tape.clone()));
        (file, tape)
    };
    let end = tree.end(*port);
    let mut inputs = Vec::new();
    for (place, line) in target.inputs().into_iter().enumerate() {
        let (file, in_time) = tape(format!("in-{place}.hex"), layout.frame_len());
        let (due, deadline) = tree.deadlines(line);
        let mut met = vec![(due, in_time)];
        let for_client = (end.is_some() && line.is_primary).then(|| {
            let (file, late_too) = tape(format!("in-{place}-for-client.hex"), layout.frame_len());
            met.push((deadline, late_too));
            file
        });
        setup.attachments.line_tapes.insert(line.number, LineTapes { written: None, met });
        let from = tree.port_name(plan, line.from);
        inputs.push(InputFile {
            file,
            line: line.number,
            from,
            crosses_a_span: !line.hops.is_empty(),
            for_client,
            cases: Cases::default(),
        });
    }
    let mut outputs = Vec::new();
    let mut primary = None;
    for (place, line) in target.outputs().into_iter().enumerate() {
        let (file, written) = tape(format!("out-{place}.hex"), layout.frame_len());
        primary = primary.or(line.is_primary.then(|| written.clone()));
        setup.attachments.line_tapes.entry(line.number).or_default().written = Some(written);
        outputs.push(OutputFile {
            file,
            line: line.number,
            to: tree.port_name(plan, line.to),
            sums: target.sums(place),
        });
    }
    let client = end.map(|end| {
        let gets = end.role.receives().then(|| tape("client-gets.hex".to_owned(), layout.payload_len()));
        setup.attachments.client_tapes.extend(gets.iter().map(|(_, tape)| (end.sends, tape.clone())));
        let sends = end.role.sends().then(|| "client-sends.hex".to_owned());
        ClientFiles {
            sends,
            gets: gets.map(|(file, _)| file),
            flows: end.flow_numbers,
            connection: port.0 as usize / 2,
        }
    });

    setup.trees = vec![tree.clone()];
    let report = Report::new(plan, &setup, &runtime::execute(plan, &setup, |_| ControlFlow::Continue(()))?);
    if report.verdict == Verdict::Fail {
        return Err(Error::failure(format!("the run failed, so it makes no vectors\n{report}")));
    }

    let mut files = Vec::from_iter(tapes.into_iter().map(|(file, tape)| (file, tape.rows())));
    // The client writes its payloads straight into the frames of its primary.
    if let Some((file, primary)) = client.as_ref().and_then(|client| client.sends.clone()).zip(primary) {
        files.push((file, primary.rows().iter().map(|frame| layout.open(frame).1.to_vec()).collect()));
    }
    let mut description = Description {
        version: VERSION,
        command: "vectors".to_owned(),
        plan: plan.name.clone(),
        port: tree.port_name(plan, *port),
        kind: if end.is_some() { "end" } else { "junction" }.to_owned(),
        seed: setup.seed,
        first_round: rounds.start.0,
        rounds: setup.round_count() as usize,
        header_bytes: layout.header_len(),
        frame_bytes: layout.payload_len(),
        inputs,
        outputs,
        client,
    };
    for place in 0..description.inputs.len() {
        let (_, rows) =
            files.iter().find(|(file, _)| *file == description.inputs[place].file).expect("it was recorded");
        let arrivals =
            Vec::from_iter(rows.iter().enumerate().map(|(row, frame)| description.arrival(place, row, frame)));
        description.inputs[place].cases = Cases::of(&arrivals);
    }
    Ok(Vectors { description, files })
}

impl Vectors {
    /// No file may replace one of the command's `inputs`.
    pub fn save(&self, folder: &Path, inputs: &[&PathBuf]) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|cause| save::unwritable(folder, &cause))?;
        let names = self.files.iter().map(|(name, _)| &**name).chain(["port.vh", DESCRIPTION]);
        save::prepare_all(&Vec::from_iter(names.map(|name| folder.join(name))), inputs)?;
        for (name, rows) in &self.files {
            save::atomically(&folder.join(name), folder::as_hex(rows).as_bytes())?;
        }
        save::atomically(&folder.join("port.vh"), self.description.as_verilog().as_bytes())?;
        save::json(&folder.join(DESCRIPTION), &self.description)
    }
}

impl Description {
    /// Each case that an input is never in, in words.
    pub fn cases_not_held(&self) -> Vec<String> {
        let of_input = |input: &InputFile| {
            let Cases { missing, damaged_header, damaged_payload, recovering, .. } = input.cases;
            let cases = [
                (missing, "missing"),
                (damaged_header, "damaged in its header alone"),
                (damaged_payload, "damaged in its payload"),
                (recovering, "recovering"),
            ];
            let absent = Vec::from_iter(cases.into_iter().filter(|case| case.0 == 0).map(|case| case.1));
            let why = if input.crosses_a_span { "" } else { ", since it crosses no span" };
            (!absent.is_empty()).then(|| format!("a frame of {} that is {}{why}", input.file, absent.join(", or ")))
        };
        self.inputs.iter().filter_map(of_input).collect()
    }
}

impl Describe for Description {
    fn document(&self) -> Document {
        let Self { plan, kind, port, header_bytes, frame_bytes, .. } = self;
        let rounds = counted(self.rounds, "round");
        let headline = format!(
            "{plan}, {kind} {port}: {rounds}, each frame a header of {header_bytes} B and a payload of {frame_bytes} B"
        );
        let mut inputs =
            Columns::new(2, &["input", "from", "line", "intact", "missing", "bad header", "bad payload", "recovering"]);
        for InputFile { file, line, from, cases, .. } in &self.inputs {
            let counts = [cases.intact, cases.missing, cases.damaged_header, cases.damaged_payload, cases.recovering];
            inputs.row(
                [file.clone(), from.clone(), line.to_string()]
                    .into_iter()
                    .chain(counts.map(|count| grouped(count as u64))),
            );
        }
        let mut outputs = Columns::new(3, &["output", "to", "sums", "line"]);
        for OutputFile { file, line, to, sums } in &self.outputs {
            let client = self.client.iter().filter_map(|client| client.sends.clone());
            let terms = Vec::from_iter(client.chain(sums.iter().map(|&place| self.inputs[place].file.clone())));
            outputs.row([file.clone(), to.clone(), terms.join(" ⊕ "), line.to_string()]);
        }
        let mut notes = Columns::labelled();
        notes.entry("delivered", self.client.iter().filter_map(|client| client.gets.clone()));
        notes.entry("not tested", self.cases_not_held());
        Document::new(None, headline).with(inputs).with(outputs).with(notes)
    }
}
