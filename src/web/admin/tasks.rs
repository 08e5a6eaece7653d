use serde_json::json;

use crate::model::audit::json;
use crate::model::task::TaskRun;
use crate::service::tasks;
use crate::web::editor::{Editor, Kind, field, options, to_patch};
use crate::web::signed_in::{Cx, Done, Outcome, Page};
use crate::web::view::{Cell, Link, Tone, View};

const ROUTE: &str = "/admin/tasks";

fn result(run: &TaskRun) -> Cell {
    if run.succeeded {
        Cell::badge("Succeeded", Tone::Good)
    } else {
        Cell::badge("Failed", Tone::Bad)
    }
    .note(&run.summary)
}

pub fn list(cx: &Cx) -> Page {
    let rows = tasks::list(&cx.idp)?.into_iter().map(|task| {
        let last = task.runs.first();
        [
            Cell::link(task.title, format!("{ROUTE}/{}", task.name)).note(task.name),
            Cell::enabled(task.schedule.enabled)
                .note(format!("Every {} minutes", task.schedule.interval_minutes)),
            last.map_or("Never".into(), |run| Cell::time(run.started_at)),
            last.map(result).unwrap_or_default(),
        ]
    });
    Ok(View::new("Tasks")
        .lead("Work that runs on a schedule.")
        .table(["Task", "Schedule", "Last run", "Result"], rows, "")
        .into())
}

pub fn edit(cx: &Cx) -> Page {
    let task = tasks::status(&cx.idp, &cx.id)?;
    let rows = task.runs.iter().map(|run| {
        [
            Cell::time(run.started_at),
            result(run),
            format!("{} ms", run.duration_ms).into(),
            (&run.node).into(),
        ]
    });
    let view = View::new(task.title)
        .under("Tasks", ROUTE)
        .action(Link::new("Run now", format!("{ROUTE}/{}/run", task.name)).posting())
        .heading("History")
        .table(["Started", "Result", "Took", "Node"], rows, "It has not run yet.");
    let editor = Editor::new("Save").section(
        "Schedule",
        [
            field("enabled", "Enabled", "", Kind::Check),
            field("interval_minutes", "Interval, in minutes", "5 or more.", Kind::Number),
            field("history", "Runs to keep", "", Kind::Number),
            field(
                "every_node",
                "Where it runs",
                "",
                Kind::Select(options([(false, "Once for the cluster"), (true, "On every node")])),
            ),
        ],
    );
    editor.run(cx, view, &json(&task.schedule), |sent| {
        tasks::update(
            &cx.idp,
            &to_patch(json!({ "name": task.name }), &sent.changed)?,
            sent.version,
            &cx.author(),
        )?;
        Done::Saved.then(&cx.here)
    })
}

pub fn run(cx: &Cx) -> Page {
    let task = tasks::status(&cx.idp, &cx.id)?;
    tasks::run_now(&cx.idp, task.name, &cx.author())?;
    Ok(Outcome::Go(format!("{ROUTE}/{}", task.name)))
}
