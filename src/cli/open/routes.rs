//! What the page may ask for.

use super::choice::Choice;
use super::guard::{self, Guard};
use super::session::{Entry, MOST_MEGABYTES, Session, check_length, lock};
use super::{save, work};
use crate::job::Scale;
use crate::{Error, PhotoFormat, Result};
use axum::body::Body;
use axum::extract::{Json, Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{delete, get, post};
use axum::{Router, middleware};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::{Value, json};
use std::sync::Arc;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Each file of the page: its path and its text.
const PAGE: [(&str, &str); 11] = [
    ("", include_str!("page/index.html")),
    ("style.css", include_str!("../../style.css")),
    ("page.css", include_str!("page/page.css")),
    ("choices.js", include_str!("page/choices.js")),
    ("draw.js", include_str!("page/draw.js")),
    ("files.js", include_str!("page/files.js")),
    ("page.js", include_str!("page/page.js")),
    ("server.js", include_str!("page/server.js")),
    ("status.js", include_str!("page/status.js")),
    ("viewer.js", include_str!("page/viewer.js")),
    ("work.js", include_str!("page/work.js")),
];
/// The bytes of a download that are read at once.
const CHUNK: u64 = 1 << 20;

type InSession = State<Arc<Session>>;

pub fn router(session: Arc<Session>, guard: Guard) -> Router {
    let at = |path: &str| format!("/{}/{path}", guard.token);
    let slash = Redirect::temporary(&at(""));
    let mut router = Router::new()
        .route(&format!("/{}", guard.token), get(slash))
        .route(&at("about"), get(about))
        .route(&at("tabs/{tab}"), delete(close))
        .route(&at("photos"), get(list).post(upload))
        .route(
            &at("photos/{photo}"),
            get(describe).put(put_back).delete(remove),
        )
        .route(&at("photos/{photo}/before/{scale}"), get(before))
        .route(&at("photos/{photo}/{preview}/after/{scale}"), get(after))
        .route(&at("photos/{photo}/{preview}/regions"), get(regions))
        .route(
            &at("photos/{photo}/{preview}/palette/{percent}"),
            get(palette),
        )
        .route(&at("command"), post(command))
        .route(&at("preview"), post(preview))
        .route(&at("save"), post(save))
        .route(&at("saved/{file}"), get(download));
    for (path, text) in PAGE {
        let kind = match path.rsplit('.').next() {
            Some("js") => "text/javascript",
            Some("css") => "text/css",
            _ => "text/html",
        };
        let kind = [(header::CONTENT_TYPE, format!("{kind}; charset=utf-8"))];
        router = router.route(&at(path), get((kind, text)));
    }
    router
        .layer(middleware::from_fn_with_state(guard, guard::check))
        .with_state(session)
}

/// An error goes to the page as plain text.
fn answer(session: &Session, result: Result<impl IntoResponse>) -> Response {
    match result {
        Ok(found) => found.into_response(),
        Err(error) => (StatusCode::BAD_REQUEST, session.plain(&error.to_string())).into_response(),
    }
}

/// Does `work` on photo number `id`, on a thread of its own.
async fn with_photo<T: Send + 'static>(
    session: &Session,
    id: u64,
    work: impl FnOnce(&Entry) -> Result<T> + Send + 'static,
) -> Result<T> {
    let entry = session.entry(id)?;
    let fault = Error::file(entry.name(), "a fault in frbary-nn itself");
    let done = tokio::task::spawn_blocking(move || work(&entry)).await;
    done.unwrap_or(Err(fault))
}

async fn picture(
    session: &Session,
    id: u64,
    draw: impl FnOnce(&Entry) -> Result<Vec<u8>> + Send + 'static,
) -> Response {
    let jpeg = with_photo(session, id, draw).await;
    answer(
        session,
        jpeg.map(|jpeg| ([(header::CONTENT_TYPE, "image/jpeg")], jpeg)),
    )
}

fn listed(entry: &Entry) -> Value {
    json!({ "id": entry.id, "name": entry.name().to_string_lossy() })
}

async fn about(State(session): InSession) -> Json<Value> {
    Json(json!({
        "extensions": PhotoFormat::extensions(),
        "mostMegabytes": MOST_MEGABYTES,
        "hasWeights": session.has_weights(),
    }))
}

async fn close(State(session): InSession, Path(tab): Path<u32>) {
    lock(&session.tabs).close(tab);
}

async fn list(State(session): InSession) -> Json<Vec<Value>> {
    Json(
        session
            .entries()
            .iter()
            .map(|entry| listed(entry))
            .collect(),
    )
}

#[derive(Deserialize)]
struct Upload {
    name: String,
}

async fn receive(
    session: &Session,
    name: &str,
    headers: &HeaderMap,
    body: Body,
) -> Result<Json<Value>> {
    let path = std::path::Path::new(name);
    let announced = headers.get(header::CONTENT_LENGTH);
    let announced = announced.and_then(|length| length.to_str().ok()?.parse().ok());
    check_length(path, announced.unwrap_or(0))?;

    let (file, copy) = session.new_copy(name)?;
    let mut file = tokio::fs::File::from_std(file);
    let mut chunks = body.into_data_stream();
    let mut length = 0;
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|error| Error::file(path, error))?;
        length += chunk.len() as u64;
        check_length(path, length)?;
        file.write_all(&chunk)
            .await
            .map_err(|error| Error::io(path, error))?;
    }
    file.flush().await.map_err(|error| Error::io(path, error))?;
    Ok(Json(listed(&*session.add_dropped(copy, name)?)))
}

async fn upload(
    State(session): InSession,
    Query(Upload { name }): Query<Upload>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    answer(&session, receive(&session, &name, &headers, body).await)
}

fn described(entry: &Entry) -> Result<Json<Value>> {
    let photo = entry.photo()?;
    let (width, height) = photo.size();
    Ok(Json(json!({
        "width": width,
        "height": height,
        "swatch": photo.swatch()?,
        "warnings": photo.warnings(),
    })))
}

/// A photo that cannot be read gets its error, and is closed.
async fn describe(State(session): InSession, Path(photo): Path<u64>) -> Response {
    let found = with_photo(&session, photo, described).await;
    if found.is_err() {
        session.remove(photo);
    }
    answer(&session, found)
}

async fn remove(State(session): InSession, Path(photo): Path<u64>) {
    session.remove(photo);
}

async fn put_back(State(session): InSession, Path(photo): Path<u64>) -> Response {
    answer(&session, session.put_back(photo))
}

async fn before(State(session): InSession, Path((photo, scale)): Path<(u64, Scale)>) -> Response {
    picture(&session, photo, move |entry| entry.photo()?.picture(scale)).await
}

async fn after(
    State(session): InSession,
    Path((photo, id, scale)): Path<(u64, u64, Scale)>,
) -> Response {
    let preview = session.preview(id);
    picture(&session, photo, move |_| preview?.picture(scale)).await
}

async fn regions(State(session): InSession, Path((photo, id)): Path<(u64, u64)>) -> Response {
    let preview = session.preview(id);
    picture(&session, photo, move |_| preview?.regions()).await
}

async fn palette(
    State(session): InSession,
    Path((photo, id, percent)): Path<(u64, u64, u8)>,
) -> Response {
    let preview = session.preview(id);
    picture(&session, photo, move |_| {
        preview?.palette(f64::from(percent) / 100.0)
    })
    .await
}

async fn command(State(session): InSession, Json(choice): Json<Choice>) -> Response {
    answer(&session, choice.command(&session).map(Json))
}

async fn preview(State(session): InSession, Json(choice): Json<Choice>) -> Response {
    work::streamed(session, move |session, engine, reporter| {
        choice.preview(session, engine, reporter)
    })
}

async fn save(State(session): InSession, Json(choice): Json<Choice>) -> Response {
    work::streamed(session, move |session, engine, reporter| {
        save::save(&choice, session, engine, reporter)
    })
}

async fn next_chunk(
    mut file: tokio::fs::File,
) -> std::io::Result<Option<(Vec<u8>, tokio::fs::File)>> {
    let mut chunk = Vec::new();
    let length = (&mut file).take(CHUNK).read_to_end(&mut chunk).await?;
    Ok((length > 0).then_some((chunk, file)))
}

async fn saved_file(session: &Session, id: u64) -> Result<Response> {
    let path = lock(&session.tabs).saved_file(id);
    let path = path.ok_or_else(|| Error::invalid("this result is out of date; save again"))?;
    let file = tokio::fs::File::open(&path).await;
    let file = file.map_err(|error| Error::io(&path, error))?;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_DISPOSITION, "attachment"),
    ];
    Ok((
        headers,
        Body::from_stream(stream::try_unfold(file, next_chunk)),
    )
        .into_response())
}

async fn download(State(session): InSession, Path(file): Path<u64>) -> Response {
    answer(&session, saved_file(&session, file).await)
}
