mapping-list:
  - {name: "@t", type: keyword}
  - name: k8s
    type: object
    mapping-list:
      - {name: pod, type: keyword}
  - {name: note, type: text}
