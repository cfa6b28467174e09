//! The targets for Kafka's requests, responses and record batches.

use std::time::{Duration, Instant};

use bytes::Bytes;
use gts_gateway_kafka_protocol::records::{Batch, BatchError, Edited, Editor};
use gts_gateway_kafka_protocol::{
    Address, Addresses, Client, ErrorCode, Exchange, Frame, Logins, Need, Refusal, Response,
    Sequences, Session, Step,
};

const LIMIT: usize = 1 << 20;

/// Owns the names of an even length.
struct Vendor;

impl Client for Vendor {
    fn is_logged_in(&self) -> bool {
        true
    }

    fn has(&self, need: Need<'_>) -> bool {
        use Need::{Group, Topic, TransactionalId};
        matches!(need, Group(name) | Topic(name) | TransactionalId(name) if name.len().is_multiple_of(2))
    }

    fn may(&self, need: Need<'_>, _: &'static str) -> bool {
        self.has(need)
    }

    fn is_governed(&self, topic: &str) -> bool {
        !topic.is_empty()
    }

    fn member_tag(&self) -> Option<u128> {
        Some(1)
    }

    fn may_join(&self, _: &str, member: u128) -> bool {
        member == 1
    }

    fn generation(&self) -> u64 {
        0
    }
}

impl Addresses for Vendor {
    fn advertise(&self, node_id: i32, own: Address) -> Option<Address> {
        (node_id != 0).then_some(own)
    }
}

fn verify_size(frame: &Frame) {
    let bytes = frame.to_bytes();
    let (size, rest) = bytes.split_first_chunk().unwrap();
    assert_eq!(u32::from_be_bytes(*size) as usize, rest.len());
}

/// The first byte chooses who verifies logins. Frames follow: a client's, and after each that is
/// sent on, the broker's. Every frame that the session makes states its own size.
pub(crate) fn session(input: &[u8]) {
    let (logins, mut rest) = match input {
        [0, rest @ ..] => (Logins::Broker, Bytes::copy_from_slice(rest)),
        [_, rest @ ..] => (Logins::Proxy, Bytes::copy_from_slice(rest)),
        [] => return,
    };
    let mut frames = std::iter::from_fn(|| {
        let size = 4 + u32::from_be_bytes(*rest.first_chunk()?) as usize;
        (size <= rest.len()).then(|| rest.split_to(size))
    });
    let (mut session, mut sequences) = (Session::new(logins, LIMIT), Sequences::default());
    while let Some(frame) = frames.next() {
        let mut step = session.request(frame, &Vendor).ok();
        while let Some(current) = step.take() {
            match current {
                Step::Produce(mut produce) => {
                    while let Some(write) = produce.next_write(&mut sequences, Instant::now()) {
                        if Batch::produced(write.records.clone()).is_ok() {
                            produce.admit(write, None);
                        } else {
                            let refusal = Refusal::new(ErrorCode::INVALID_RECORD, "malformed");
                            assert!(produce.refuse(write, refusal, &mut sequences, Instant::now()));
                        }
                    }
                    step = Some(produce.finish(Duration::from_secs(1)).into());
                }
                Step::Verify(_) => step = Some(session.verified(Ok(None))),
                Step::Ask(sent) => {
                    verify_size(&sent);
                    step = frames
                        .next()
                        .and_then(|it| session.answered(&it, &Vendor).ok());
                }
                Step::Exchange(Exchange::Forward(sent, expected)) => {
                    verify_size(&sent);
                    let response = frames
                        .next()
                        .map(|it| expected.response(it, &Vendor, &Vendor));
                    response
                        .and_then(Result::ok)
                        .map(present)
                        .inspect(verify_size);
                }
                Step::Exchange(Exchange::Reply(frame)) | Step::Accepted(_, frame) => {
                    verify_size(&frame)
                }
                Step::Exchange(Exchange::Unacknowledged { frame, .. })
                | Step::LoginFailed(_, frame) => {
                    frame.inspect(verify_size);
                }
            }
        }
    }
}

/// Withholds every batch.
fn present(response: Response) -> Frame {
    let mut fetched = match response {
        Response::Ready(frame) => return frame,
        Response::Fetched(fetched) => fetched,
    };
    while let Some(mut partition) = fetched.next_partition() {
        while let Ok(Some(batch)) = partition.next_batch() {
            partition.add(batch, Edited::Cut(None));
        }
        fetched.put_back(partition);
    }
    fetched.finish()
}

/// The input is a batch from its attributes on, so that it always fits its checksum. A batch that
/// can be read gives the same records after each was written anew.
pub(crate) fn batch(input: &[u8]) {
    let length = (input.len() as u32 + 9).to_be_bytes();
    let crc = crc_fast::crc32_iscsi(input).to_be_bytes();
    let bytes = [&[0; 8][..], &length, &[0, 0, 0, 0, 2], &crc, input].concat();
    if let Ok((first, bytes)) = rewrite(bytes.into()) {
        assert_eq!(rewrite(bytes).unwrap().0, first);
    }
}

/// The records as text, and the batch that they make when each is written anew.
fn rewrite(bytes: Bytes) -> Result<(Vec<String>, Bytes), BatchError> {
    let batch = Batch::produced(bytes)?;
    let inflated = batch.inflate(LIMIT)?;
    assert!(inflated.len() <= LIMIT.max(batch.bytes().len()));
    let (mut editor, mut shown) = (Editor::new(&batch, &inflated, LIMIT), Vec::new());
    for record in batch.records(&inflated) {
        let record = record?;
        let (contents, headers) = ((record.key, record.value), Vec::from_iter(record.headers()));
        assert_eq!(headers.len(), record.header_count);
        shown.push(format!(
            "{:?}",
            (
                record.offset_delta,
                batch.timestamp(&record),
                contents,
                &headers
            )
        ));
        editor.replace(&record, contents, headers.into_iter())?;
    }
    assert_eq!(shown.len(), batch.count());
    let rewritten = match editor.finish()? {
        Edited::Rewritten(bytes) => Some(bytes),
        Edited::Unchanged | Edited::Cut(_) => None,
    };
    Ok((shown, rewritten.unwrap()))
}
