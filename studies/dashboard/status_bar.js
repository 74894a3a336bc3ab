// Shows in the page's top bar how the study stands, with links to its verdict, trials and runs.
const bar = document.createElement("div");
bar.id = "mbotune-status";
bar.style.cssText =
  "position: fixed; inset: 0 0 auto 35%; height: 64px; z-index: 1250; padding: 0 16px; align-items: center;" +
  "background: #12395b; color: #fff; font: 13px/1.2 system-ui, sans-serif; display: none";
document.body.append(bar);

function sentences(text) {
  const box = Object.assign(document.createElement("div"), { textContent: text });
  box.style.cssText = "flex: 1; max-height: 64px; overflow-y: auto; overflow-wrap: anywhere";
  return box;
}

function link(text, path) {
  const anchor = Object.assign(document.createElement("a"), { textContent: text, href: path });
  anchor.style.cssText = "color: #9fd3ff; margin-left: 1em; white-space: nowrap";
  return anchor;
}

async function statusOf(base) {
  try {
    const answer = await fetch(`${base}/status`);
    return answer.ok ? (await answer.json()).status : "This study is gone.";
  } catch {
    return "The dashboard's server does not answer, so this page may be out of date.";
  }
}

let shown = "";

async function refresh() {
  const study = location.pathname.match(/^\/dashboard\/studies\/(\d+)/);
  bar.style.display = study ? "flex" : "none";
  if (study) {
    const base = `/mbotune/studies/${study[1]}`;
    const status = await statusOf(base);
    const trial = new URLSearchParams(location.search).get("numbers")?.match(/^\d+$/)?.[0];
    const content = JSON.stringify([base, status, trial]);
    if (content !== shown) {
      shown = content;
      bar.replaceChildren(sentences(status));
      if (status.startsWith("Finished")) bar.append(link("Verdict", `${base}/verdict`));
      bar.append(link("Filter the trials", `${base}/trials`));
      if (status && trial) bar.append(link(`Runs of trial ${trial}`, `${base}/trials/${trial}`));
    }
  }
  setTimeout(refresh, 1000);
}

refresh();
