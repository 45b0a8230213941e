//! The datagrams of one message, as GRO joins them: end to end, and all of one length but for the last.

#[derive(Clone, Copy)]
pub struct Segments<'a> {
    bytes: &'a [u8],
    length: usize,
}

impl<'a> Segments<'a> {
    /// There is at least one, even if it is empty.
    pub fn new(bytes: &'a [u8], length: usize) -> Self {
        Self { bytes, length: length.clamp(1, bytes.len().max(1)) }
    }

    pub fn one(datagram: &'a [u8]) -> Self {
        Self::new(datagram, datagram.len())
    }

    pub fn first(self) -> &'a [u8] {
        &self.bytes[..self.length.min(self.bytes.len())]
    }

    /// All but the first so many `datagrams`, or `None` if there are no more.
    pub fn skip(self, datagrams: usize) -> Option<Self> {
        let bytes = self.bytes.get(datagrams * self.length..).filter(|rest| !rest.is_empty())?;
        Some(Self { bytes, ..self })
    }

    /// All the datagrams, end to end.
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        std::iter::successors(Some(self), |rest| rest.skip(1)).map(Self::first)
    }
}
