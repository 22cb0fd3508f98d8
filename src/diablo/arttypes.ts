// Diablo's `arttypes`, as far as `exclude_types` can say the same.
//
// Diablo gives an article all the types that fit it, or else "default". The last word of the list that fits decides,
// and a ! before it withholds the article. If none fits, it is sent only if the first word has a !.

import { ARTICLE_TYPES, type ArticleType } from "../intake/rules.ts";

/** Its other types. A word that it does not know fits every article, as "all" and "none" do. */
const OTHER_TYPES =
  "default mime uuencode base64 yenc bommanews unidata multipart ps binhex partial pgp".split(" ");

/** The types of which Diablo sends no article, and whether that is all that the list says. */
export function excludedBy(arttypes: string): { types: ArticleType[]; whole: boolean } {
  const words = arttypes
    .toLowerCase()
    .split(/[:,]/)
    .map((word) => ({
      withholds: word.startsWith("!"),
      type: word.replace(/^!/, "").replace(/^binaries$/, "binary"),
    }));
  const isOurs = (type: string): boolean => ARTICLE_TYPES.some((own) => own === type);
  const fitsAll = (type: string): boolean => !isOurs(type) && !OTHER_TYPES.includes(type);
  const neverSent = (own: ArticleType): boolean => {
    for (const { withholds, type } of words.toReversed()) {
      if (fitsAll(type) || type === own || (type === "control" && own === "cancel")) return withholds;
      // An article may be of both types.
      if (!withholds && type !== "default") return false;
    }
    return !words[0]?.withholds;
  };
  const types = ARTICLE_TYPES.filter(neverSent);
  return {
    types: types.filter((type) => type !== "cancel" || !types.includes("control")),
    whole: words.every(({ withholds, type }, at) => (withholds ? isOurs(type) : at === 0 && fitsAll(type))),
  };
}
