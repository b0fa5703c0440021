mapping-list:
  - name: k8s
    type: object
    mapping-list:
      - {name: pod, type: keyword}
  - {name: note, type: text}
  - {name: ts, type: keyword}
