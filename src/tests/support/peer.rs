//! A small HTTP server on loopback that stands in for another system.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

#[derive(Debug, Clone)]
pub struct Received {
    /// The request line and the headers.
    pub head: String,
    pub body: String,
}

/// The status line's end with any headers after it, and the body.
type Handler = Box<dyn FnMut(&Received) -> (String, String) + Send>;

pub struct Peer {
    pub url: String,
    state: Arc<Mutex<(Handler, Vec<Received>)>>,
    is_stopping: Arc<AtomicBool>,
}

impl Peer {
    /// It answers 503 until it is told otherwise.
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new((
            Box::new(|_: &Received| ("503 Away".into(), String::new())) as Handler,
            Vec::new(),
        )));
        let is_stopping = Arc::new(AtomicBool::new(false));
        let (shared, stop) = (Arc::clone(&state), Arc::clone(&is_stopping));
        std::thread::spawn(move || {
            for mut stream in
                listener.incoming().flatten().take_while(|_| !stop.load(Ordering::SeqCst))
            {
                let Some(received) = read(&stream) else { continue };
                let (handler, log) = &mut *shared.lock().unwrap();
                let (status, body) = handler(&received);
                log.push(received);
                let _ = write!(
                    stream,
                    "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
                    body.len()
                );
            }
        });
        Self { url, state, is_stopping }
    }

    pub fn answer_with(&self, handler: impl FnMut(&Received) -> (String, String) + Send + 'static) {
        self.state.lock().unwrap().0 = Box::new(handler);
    }

    pub fn answer(&self, status: &str, body: &str) {
        let fixed = (status.to_owned(), body.to_owned());
        self.answer_with(move |_| fixed.clone());
    }

    pub fn received(&self) -> Vec<Received> {
        self.state.lock().unwrap().1.clone()
    }
}

fn read(stream: &TcpStream) -> Option<Received> {
    let (mut reader, mut head) = (BufReader::new(stream), String::new());
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|&count| count > 0)?;
    }
    let length = head
        .lines()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = String::new();
    reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
    Some(Received { head, body })
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.url.trim_start_matches("http://"));
    }
}
