//! Builds workbooks for tests and for the fuzzer, which cannot get past a container's checksums by itself.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const RELATIONSHIPS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

/// An .xlsx file with these sheets: the name of each, and its XML.
pub fn xlsx(sheets: &[(&str, &[u8])]) -> Vec<u8> {
    let mut listed = String::new();
    let mut related = String::new();
    let mut parts = Vec::new();
    for (index, &(name, xml)) in sheets.iter().enumerate() {
        let path = format!("worksheets/sheet{index}.xml");
        listed += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="r{index}"/>"#);
        related += &format!(r#"<Relationship Id="r{index}" Type="{RELATIONSHIPS}/worksheet" Target="{path}"/>"#);
        parts.push((format!("xl/{path}"), xml));
    }
    let workbook = format!(r#"<workbook xmlns:r="{RELATIONSHIPS}"><sheets>{listed}</sheets></workbook>"#);
    let related = format!("<Relationships>{related}</Relationships>");
    let root = format!(r#"<Relationship Id="r" Type="{RELATIONSHIPS}/officeDocument" Target="xl/workbook.xml"/>"#);
    let root = format!("<Relationships>{root}</Relationships>");
    parts.push(("xl/workbook.xml".to_owned(), workbook.as_bytes()));
    parts.push(("xl/_rels/workbook.xml.rels".to_owned(), related.as_bytes()));
    parts.push(("_rels/.rels".to_owned(), root.as_bytes()));

    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, content) in parts {
        // Packing is slow beside the reading of a small sheet, and only a large one has to shrink.
        let method = if content.len() > 1 << 20 { CompressionMethod::Deflated } else { CompressionMethod::Stored };
        let options = SimpleFileOptions::default().compression_method(method);
        archive.start_file(path, options).expect("the parts have distinct names");
        archive.write_all(content).expect("it is in memory");
    }
    archive.finish().expect("it is in memory").into_inner()
}

/// An .xls file that holds these `records`.
pub fn xls(records: &[u8]) -> Vec<u8> {
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).expect("it is in memory");
    let mut stream = file.create_stream("Workbook").expect("it is in memory");
    stream.write_all(records).and_then(|()| stream.flush()).expect("it is in memory");
    drop(stream);
    file.into_inner().into_inner()
}
