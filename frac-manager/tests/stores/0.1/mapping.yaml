mapping-list:
  - {name: level, type: keyword}
  - {name: message, type: text}
  - {name: uri, type: path}
  - {name: spans, type: nested, mapping-list: [{name: op, type: keyword}]}
