// The frame around a fit's results.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { ago, clock, counted, kindOf, modelName, windowOf } from "../format.js";
import { address } from "../router.js";
import { heading, notice, region, warningsOf } from "../widgets.js";
import { dependenceTab } from "./dependence.js";
import { forecastTab } from "./forecast.js";
import { showUnfinished, statusBadge, streamLink } from "./jobs.js";
import { modelTab } from "./model.js";
import { riskTab } from "./risk.js";

const TABS = {
  dependence: ["Dependence", dependenceTab],
  forecast: ["Forecast", forecastTab],
  risk: ["Risk", riskTab],
  model: ["Model", modelTab],
};

const SHOWN_APART = ["not_converged"];

/** An answer's warnings less these sentences, which may be the first part of a longer one. */
function without(sentences, { warning_details }) {
  const rest = (message) => sentences.reduce((text, shown) => text.replace(shown, ""), message).trim();
  const shortened = warning_details.map((each) => ({ ...each, message: rest(each.message) }));
  return { warning_details: shortened.filter(({ message }) => message) };
}

export async function fitView(page, id, tab = "dependence") {
  const route = path`/fits/${id}`;
  const job = await get(route, {}, page.signal);
  if (job.status !== "succeeded") return showUnfinished(page, job);
  const stream = await get(path`/streams/${job.stream}`, {}, page.signal);
  const { timezone } = stream;
  const time = clock(timezone);
  const fit = {
    ...job,
    route,
    timezone,
    time,
    kindOf: (asset) => kindOf(stream, asset),
    get: (part, query, signal) => get(`${route}/${part}`, query, page.until(signal)),
    // Each answer repeats the fit's own warnings, which the frame has shown.
    newWarnings: (answer) => warningsOf([without(job.warnings, answer)], SHOWN_APART),
  };
  const size = `${counted(job.assets.length, "asset")}, ${counted(job.rows, job.interval ? "bar" : "row")}${job.interval ? ` of ${job.interval}` : ""}`;
  const subtitle = [
    streamLink(job.stream),
    ` · ${size} from ${windowOf(job, time)} · fitted ${ago(job.finished_at)}`,
  ];
  const link = ([name, [label]]) =>
    h("a", { href: address(`${route}/${name}`), ariaCurrent: name === tab ? "page" : null }, label);
  const body = region();
  page.show(
    `${TABS[tab][0]} · ${job.stream} to ${time(job.end_time)}`,
    heading(`${modelName(job.request.model)}, to ${time(job.end_time)}`, subtitle, statusBadge(job)),
    !job.converged &&
      notice(
        "bad",
        h("strong", "This fit did not converge, so do not rely on its numbers. "),
        job.diagnostics.problems.join(" "),
      ),
    warningsOf([job], SHOWN_APART),
    h("nav.tabs", { ariaLabel: "Results" }, Object.entries(TABS).map(link)),
    body,
  );
  await body.load(() => TABS[tab][1](page, fit));
}
