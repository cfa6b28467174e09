//! Presents the batches of a Fetch response. The main function is [`present`].

use std::time::Duration;

use gts_gateway_kafka_protocol::records::{Batch, BatchError, Edited, Editor};
use gts_gateway_kafka_protocol::{ErrorCode, Fetched, FetchedPartition, Frame};
use gts_gateway_proxy::{Access, Client, Hold, Presentation, Shown, Stored};
use gts_gateway_telemetry::Cause;

use super::records::{EventReader, Inflated, pairs};
use super::rights::Rights;

/// A response that has nothing but a wait for the registry is held back this long.
const OUTAGE_DELAY: Duration = Duration::from_millis(500);

/// Why a batch is not presented.
enum Failure {
    Unreadable(BatchError),
    /// The registry cannot be reached.
    Outage,
}

impl From<BatchError> for Failure {
    fn from(error: BatchError) -> Self {
        Self::Unreadable(error)
    }
}

/// The work on one response.
struct Presenter<'a> {
    client: &'a Client,
    hold: &'a mut Hold,
    reader: EventReader,
    /// The most that one batch may inflate to.
    limit: usize,
    /// The bytes that have been inflated or rewritten. Past twice the limit the response ends,
    /// and the client fetches the rest again.
    spent: usize,
    has_progress: bool,
    has_outage: bool,
}

/// The response as its reader may see it.
pub(super) async fn present(
    client: &Client,
    mut fetched: Fetched,
    limit: usize,
    hold: &mut Hold,
) -> Frame {
    let mut presenter = Presenter {
        client,
        hold,
        reader: EventReader::default(),
        limit,
        spent: 0,
        has_progress: false,
        has_outage: false,
    };
    while let Some(mut partition) = fetched.next_partition() {
        match Rights(client).access(partition.topic()) {
            Access::Governed => presenter.partition(&mut partition).await,
            Access::Ungoverned => {
                partition.pass_unchanged();
                presenter.has_progress = true;
            }
            Access::Denied => partition.fail(ErrorCode::TOPIC_AUTHORIZATION_FAILED),
        }
        presenter.hold.add(partition.copied());
        fetched.put_back(partition);
    }
    if presenter.has_outage && !presenter.has_progress {
        tokio::time::sleep(OUTAGE_DELAY).await;
    }
    fetched.finish()
}

impl Presenter<'_> {
    async fn partition(&mut self, partition: &mut FetchedPartition) {
        let topic = partition.topic().to_owned();
        let mut presentation = Presentation::new(self.client, &topic, Some(partition.partition));
        while self.spent <= 2 * self.limit {
            let batch = match partition.next_batch() {
                Ok(Some(batch)) => batch,
                Ok(None) => break,
                // Where such a batch ends is not known, so the reader cannot be led past it.
                Err(error) => {
                    self.client
                        .report(Cause::BadBatch, &format!("{error}, in `{topic}`"));
                    partition.fail(match error {
                        BatchError::OldFormat(_) => ErrorCode::UNSUPPORTED_FOR_MESSAGE_FORMAT,
                        _ => ErrorCode::CORRUPT_MESSAGE,
                    });
                    break;
                }
            };
            let is_aborted = partition.is_aborted(&batch);
            let edited = match self.batch(&mut presentation, &batch, is_aborted).await {
                Ok(edited) => edited,
                Err(Failure::Outage) => {
                    self.has_outage = true;
                    break;
                }
                // It was written round the proxy, and must not stop the partition for good.
                Err(Failure::Unreadable(error)) => {
                    let stored = Stored {
                        offset: Some(batch.base_offset()),
                        timestamp: None,
                    };
                    presentation.withhold_batch(
                        batch.bytes(),
                        batch.count(),
                        stored,
                        error.to_string(),
                    );
                    self.spent += self.limit;
                    Edited::Cut(None)
                }
            };
            self.has_progress = true;
            if batch.is_compressed() || presentation.batch.needs_pause() {
                presentation.batch.pause().await;
            }
            partition.add(batch, edited);
        }
        presentation.batch.pause().await;
        if presentation.batch.is_shadow() {
            partition.pass_unchanged();
            self.has_progress = true;
        }
    }

    async fn batch(
        &mut self,
        presentation: &mut Presentation<'_>,
        batch: &Batch,
        is_aborted: bool,
    ) -> Result<Edited, Failure> {
        let inflated = Inflated::new(batch, self.limit, self.hold).await?;
        let bytes = &inflated.bytes;
        let mut editor = Editor::new(batch, bytes, 2 * self.limit);
        for record in batch.records(bytes) {
            let record = record?;
            let event = self.reader.event(&record, bytes);
            let stored = Stored {
                offset: Some(
                    batch
                        .base_offset()
                        .saturating_add(record.offset_delta.into()),
                ),
                timestamp: Some(batch.timestamp(&record)),
            };
            loop {
                match presentation.present(event, stored, is_aborted) {
                    Shown::Unchanged => editor.keep(&record),
                    Shown::Withheld => editor.withhold(),
                    Shown::Rewritten(view) => match view.rewritten() {
                        Some(new) => {
                            let contents = (new.key().map(|it| &**it), new.body().map(|it| &**it));
                            editor.replace(&record, contents, pairs(new.headers()))?;
                        }
                        None => editor.keep(&record),
                    },
                    Shown::Pending(id) => {
                        let fetched = presentation.batch.fetch(id).await;
                        fetched.map_err(|_| Failure::Outage)?;
                        continue;
                    }
                }
                break;
            }
            if presentation.batch.needs_pause() {
                presentation.batch.pause().await;
            }
        }
        let edited = editor.finish()?;
        if let Edited::Rewritten(new) | Edited::Cut(Some(new)) = &edited {
            self.spent += new.len();
        }
        if batch.is_compressed() {
            self.spent += bytes.len();
        }
        Ok(edited)
    }
}
