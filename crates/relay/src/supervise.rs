//! Notices a panic in a task or thread that events depend on, so that the process can exit.

use std::sync::LazyLock;

use tokio_util::sync::CancellationToken;

static PANICKED: LazyLock<CancellationToken> = LazyLock::new(CancellationToken::new);

/// Resolves once a supervised task or thread has panicked.
pub async fn panicked() {
    PANICKED.cancelled().await;
}

/// Runs `work`, and reports a panic in it.
pub async fn task<T>(work: impl Future<Output = T>) -> T {
    let _guard = Guard;
    work.await
}

/// Starts a thread, and reports a panic in it.
pub fn thread(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let guarded = || {
        let _guard = Guard;
        work();
    };
    std::thread::Builder::new()
        .name(name.to_owned())
        .spawn(guarded)
        .map(drop)
}

/// Reports a panic that drops it.
pub(crate) struct Guard;

impl Drop for Guard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            PANICKED.cancel();
        }
    }
}
