//! The example service, beside its version on moka.

#![allow(dead_code, clippy::duplicate_mod, reason = "each is a whole program")]

#[path = "../examples/service/moka.rs"]
mod on_moka;
#[path = "../examples/service/wane.rs"]
mod on_wane;

/// `close` closes order 7 in the database, and does not tell the service.
async fn check(app: axum::Router, close: impl FnOnce() + Send + 'static) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/orders/7", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, app).await });
    let client = move || {
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let get = || agent.get(&url).call().map(|mut it| it.body_mut().read_to_string().unwrap());
        let open = r#"{"status":"open","items":["tea"]}"#;
        assert!(matches!(get(), Err(ureq::Error::StatusCode(404))));
        agent.put(&url).content_type("application/json").send(open).unwrap();
        assert_eq!(get().unwrap(), open);
        close();
        assert_eq!(get().unwrap(), open);
    };
    tokio::task::spawn_blocking(client).await.unwrap();
}

#[tokio::test]
async fn both_versions_serve_orders_from_their_cache() {
    let closed = r#"{"status":"closed","items":[]}"#;
    let database = on_wane::database::Database::default();
    let app = on_wane::app(database.clone()).unwrap();
    check(app, move || database.save(7, serde_json::from_str(closed).unwrap())).await;
    let database = on_moka::database::Database::default();
    let app = on_moka::app(database.clone());
    check(app, move || database.save(7, serde_json::from_str(closed).unwrap())).await;
}

#[test]
fn the_port_is_no_longer_than_the_original() {
    let lines = |source: &str| source.lines().count();
    let moka = include_str!("../examples/service/moka.rs");
    assert!(lines(include_str!("../examples/service/wane.rs")) <= lines(moka));
}
