//! A Fetch response while its batches are presented. The main type is [`Fetched`].

use bytes::Bytes;

use crate::ErrorCode;
use crate::message::{Message, Value};
use crate::records::{Batch, BatchError, Edited, commit_marker};
use crate::request::Call;
use crate::wire::Frame;

/// Gives out each partition that has records. Its records are gone until it is put back.
#[derive(Debug)]
pub struct Fetched {
    call: Call,
    original: Bytes,
    body: Message,
    /// The topic and the partition to look at next, by their places in the response.
    next: (usize, usize),
    /// How many partitions were given out, and did not come back as they were.
    changed: usize,
}

/// The batches of one partition, and what its reader gets of them.
#[derive(Debug)]
pub struct FetchedPartition {
    topic: Bytes,
    /// The partition's index.
    pub partition: i32,
    place: (usize, usize),
    records: Bytes,
    unread: Bytes,
    /// The producer id and the first offset of each aborted transaction whose marker is to come.
    aborted: Vec<(i64, i64)>,
    /// The bytes of the batches that were kept before the first change.
    unchanged: usize,
    /// The reader's batches, once one has changed.
    out: Option<Vec<u8>>,
    /// The batch that ends the current run of withheld records.
    withheld: Option<Batch>,
    error: Option<ErrorCode>,
}

impl Fetched {
    pub(super) fn new(call: Call, original: Bytes, body: Message) -> Self {
        Self {
            call,
            original,
            body,
            next: (0, 0),
            changed: 0,
        }
    }

    fn partition_at(&mut self, (topic, partition): (usize, usize)) -> Option<&mut Message> {
        let topic = self.body.items_mut("topics").get_mut(topic)?;
        topic.items_mut("partitions").get_mut(partition)
    }

    /// The next partition that has records.
    pub fn next_partition(&mut self) -> Option<FetchedPartition> {
        loop {
            let place = self.next;
            let topic = self.body.items("topics").get(place.0)?.bytes("name");
            self.next.1 += 1;
            let Some(partition) = self.partition_at(place) else {
                self.next = (place.0 + 1, 0);
                continue;
            };
            let records = partition.bytes("records");
            if records.is_empty() {
                continue;
            }
            partition.set("records", Bytes::new());
            let aborted = partition.items("aborted_transactions").iter();
            let aborted = aborted.map(|it| (it.int("producer_id"), it.int("first_offset")));
            let found = FetchedPartition {
                topic,
                partition: partition.int("partition") as i32,
                place,
                unread: records.clone(),
                records,
                aborted: aborted.collect(),
                unchanged: 0,
                out: None,
                withheld: None,
                error: None,
            };
            self.changed += 1;
            return Some(found);
        }
    }

    /// Gives the reader the batches that were added to `partition`. It fetches any others again.
    pub fn put_back(&mut self, mut partition: FetchedPartition) {
        partition.end_withheld_run();
        let records = match partition.out {
            Some(out) => out.into(),
            None if partition.unchanged == partition.records.len() => {
                self.changed -= 1;
                partition.records
            }
            // The broker cuts the last batch off at the size limit. Its bytes were not judged.
            None => partition.records.slice(..partition.unchanged),
        };
        // The reader first takes the batches before the fault, and then meets it again.
        let error = partition.error.filter(|_| records.is_empty());
        if let Some(own) = self.partition_at(partition.place) {
            own.set("records", Value::Bytes(records));
            error.into_iter().for_each(|it| own.set("error_code", it));
        }
    }

    /// The response for the client. Partitions that were never given out lose their records.
    pub fn finish(mut self) -> Frame {
        while self.next_partition().is_some() {}
        match self.changed {
            0 => self.original.into(),
            _ => self.call.encode_response(&self.body),
        }
    }
}

impl FetchedPartition {
    /// The topic's name.
    pub fn topic(&self) -> &str {
        str::from_utf8(&self.topic).unwrap_or_default()
    }

    /// The bytes that it has copied, to change them.
    pub fn copied(&self) -> usize {
        self.out.as_ref().map_or(0, Vec::len)
    }

    /// Gives the reader every byte as it came, whatever was added before.
    pub fn pass_unchanged(&mut self) {
        (self.out, self.withheld, self.error) = (None, None, None);
        (self.unchanged, self.unread) = (self.records.len(), Bytes::new());
    }

    /// Gives the reader this error, once it has the batches that were added.
    pub fn fail(&mut self, code: ErrorCode) {
        (self.error, self.unread) = (Some(code), Bytes::new());
    }

    /// The next whole batch of records. Control batches are passed on here. Each batch must be
    /// added before the next is taken.
    pub fn next_batch(&mut self) -> Result<Option<Batch>, BatchError> {
        while let Some(batch) = Batch::split_off(&mut self.unread)? {
            if !batch.is_control() {
                return Ok(Some(batch));
            }
            self.aborted.retain(|(producer_id, first_offset)| {
                *producer_id != batch.producer_id() || *first_offset > batch.last_offset()
            });
            self.add(batch, Edited::Unchanged);
        }
        Ok(None)
    }

    /// Whether the batch is of a transaction that was aborted. A broker says so only to readers of
    /// committed records.
    pub fn is_aborted(&self, batch: &Batch) -> bool {
        batch.is_transactional()
            && self.aborted.iter().any(|(producer_id, first_offset)| {
                *producer_id == batch.producer_id() && *first_offset <= batch.last_offset()
            })
    }

    /// Adds what has become of a batch.
    pub fn add(&mut self, batch: Batch, edited: Edited) {
        match edited {
            Edited::Unchanged if self.out.is_none() => self.unchanged += batch.bytes().len(),
            Edited::Unchanged => self.append(batch.bytes()),
            Edited::Rewritten(bytes) => self.append(&bytes),
            Edited::Cut(before) => {
                self.start_copy();
                before.iter().for_each(|bytes| self.append(bytes));
                self.withheld = Some(batch);
            }
        }
    }

    fn start_copy(&mut self) -> &mut Vec<u8> {
        let kept = self.records.get(..self.unchanged).unwrap_or_default();
        self.out.get_or_insert_with(|| kept.to_vec())
    }

    fn append(&mut self, batch: &[u8]) {
        self.end_withheld_run();
        self.start_copy().extend_from_slice(batch);
    }

    /// Without a marker at its last offset, a client would ask for a withheld run again and again.
    fn end_withheld_run(&mut self) {
        if let Some(Ok(marker)) = self.withheld.take().as_ref().map(commit_marker) {
            self.start_copy().extend_from_slice(&marker);
        }
    }
}
