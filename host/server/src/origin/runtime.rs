//! The threads on which requests to origins run. A write-through blocks its own thread on its request,
//! so none may depend on a front end's.

use std::future::poll_fn;
use std::io;
use std::sync::LazyLock;

use tokio::runtime::Runtime;
use tokio::task::block_in_place;
use wane::{BoxError, LoadTask};

static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().thread_name("wane-origin").enable_all().build()
});

pub fn spawn(mut load: LoadTask) {
    match &*RUNTIME {
        // Its last step stores the value, which may wait for a key, a disk or the cluster.
        Ok(runtime) => drop(
            runtime.spawn(poll_fn(move |context| block_in_place(|| load.as_mut().poll(context)))),
        ),
        Err(error) => tracing::error!("cannot start the threads for origins: {error}"),
    }
}

pub fn block_on<T>(request: impl Future<Output = Result<T, BoxError>>) -> Result<T, BoxError> {
    let runtime = RUNTIME
        .as_ref()
        .map_err(|error| format!("cannot start the threads for origins: {error}"))?;
    block_in_place(|| runtime.block_on(request))
}
