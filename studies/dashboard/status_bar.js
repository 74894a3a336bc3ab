// A bar at the foot of a study's pages, with how the study stands and links to its trials and runs.
const bar = document.createElement("div");
bar.id = "mbotune-status";
bar.style.cssText =
  "position: fixed; inset: auto 0 0 65px; z-index: 1250; padding: 6px 16px; background: #12395b; color: #fff;" +
  "font: 14px/1.4 system-ui, sans-serif; overflow-wrap: anywhere";
bar.hidden = true;
document.body.append(bar);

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
  bar.hidden = !study;
  if (study) {
    const base = `/mbotune/studies/${study[1]}`;
    const status = await statusOf(base);
    const trial = new URLSearchParams(location.search).get("numbers")?.match(/^\d+$/)?.[0];
    const content = JSON.stringify([base, status, trial]);
    if (content !== shown) {
      shown = content;
      bar.replaceChildren(status, link("Filter the trials", `${base}/trials`));
      if (status && trial) bar.append(link(`Runs of trial ${trial}`, `${base}/trials/${trial}`));
    }
  }
  document.body.style.paddingBottom = document.documentElement.style.scrollPaddingBottom = `${bar.offsetHeight}px`;
  setTimeout(refresh, 1000);
}

refresh();
