// A list of links, a page at a time.

import { isPassing } from "./api.js";
import { el, fill, note } from "./dom.js";

export const item = (href, mark, name, text, time) =>
  el("a.item", { href }, el("span", {}, mark), el("b", {}, name), el("span", {}, text), el("span", {}, time));

/** `load(cursor)` returns the page's `rows`, the `next` cursor, and what to say if it is `empty`. */
export function pagedList(id, head, load) {
  let [cursors, next, asked] = [[], null, 0];
  const body = el("div");
  const nothing = note();
  const jump = (wanted) => {
    [cursors, next] = [wanted, null];
    refresh().catch((error) => isPassing(error) || (nothing.textContent = error.message));
  };
  const back = el("button", { onclick: () => jump(cursors.slice(0, -1)) }, "Previous");
  const forward = el("button", { onclick: () => next != null && jump([...cursors, next]) }, "Next");
  const place = el("span.muted");
  const pager = el(".row", { hidden: true }, back, forward, place);

  async function refresh() {
    const turn = ++asked;
    const page = await load(cursors.at(-1));
    if (turn !== asked) return;
    next = page.next;
    fill(body, page.rows);
    fill(nothing, page.rows.length ? [] : page.empty);
    [back.disabled, forward.disabled] = [!cursors.length, next == null];
    pager.hidden = back.disabled && forward.disabled;
    place.textContent = `Page ${cursors.length + 1}`;
  }

  const node = el("section.card.list", { id }, el(".item.head", {}, head.map((text) => el("span", {}, text))), body, nothing, pager);
  return { node, refresh, restart: () => jump([]) };
}
