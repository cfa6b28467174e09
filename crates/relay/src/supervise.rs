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

/// Starts a thread that events already wait for. If it cannot start, that counts as a panic.
pub fn required_thread(name: &str, work: impl FnOnce() + Send + 'static) {
    if let Err(error) = thread(name, work) {
        tracing::error!(name, %error, "cannot start a thread");
        PANICKED.cancel();
    }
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
