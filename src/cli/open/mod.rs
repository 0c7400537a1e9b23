//! `open`: a page on which to try looks, served to this computer alone.

mod choice;
mod guard;
mod routes;
mod save;
mod session;
mod tabs;
mod work;

use super::arguments::{Backend, Open};
use super::console::Console;
use super::signals::interruptible;
use crate::job::Listing;
use crate::{Engine, Error, Result};
use guard::Guard;
use session::Session;
use std::io::Write;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;

/// How often the server looks whether it has been interrupted.
const PAUSE: Duration = Duration::from_millis(100);

/// Serves the page until a signal comes, and then removes its temporary files.
pub fn serve(
    arguments: Open,
    backend: Backend,
    engine: &Engine,
    console: &mut Console,
) -> Result<()> {
    let listing = Listing::new(&arguments.photos, false, None)?;
    listing.report(&mut |event| console.show(event));
    let engine = interruptible(engine);
    let session = Arc::new(Session::new(&engine, backend, arguments.subject_weights)?);
    session.add_named(listing.photos.into_iter().map(|(path, _)| path).collect())?;

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Error::invalid)?;
    let port = arguments.port.unwrap_or(0);
    let cannot_listen =
        |error: std::io::Error| Error::Invalid(format!("cannot listen on port {port}: {error}"));
    let listener = runtime
        .block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, port)))
        .map_err(cannot_listen)?;
    let guard = Guard::new(listener.local_addr().map_err(cannot_listen)?.port())?;

    let address = guard.address();
    writeln!(std::io::stdout(), "{address}")
        .map_err(|error| Error::io("standard output".as_ref(), error))?;
    console.note("the page is at that address; press Ctrl-C here to close it");
    if !arguments.no_browser && open::that_detached(&address).is_err() {
        console.line("warning: no browser could be started; paste the address into one");
    }

    runtime.spawn(axum::serve(listener, routes::router(session, guard)).into_future());
    runtime.block_on(async {
        while engine.proceed().is_ok() {
            tokio::time::sleep(PAUSE).await;
        }
    });
    Ok(())
}
