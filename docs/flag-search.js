// To the search, a leading hyphen means "without this word". So a flag such as --dry-run is sent as "dry run", whose
// quotes ask for each of its words.
{
  const post = Worker.prototype.postMessage;
  const asWords = (query) => query.replace(/(?<![\w-])--(\w[\w-]*)/g, (_, flag) => `"${flag.replaceAll("-", " ").trim()}"`);
  Worker.prototype.postMessage = function (message) {
    return post.call(this, typeof message.data === "string" ? { ...message, data: asWords(message.data) } : message);
  };
}
