version: 2
updates:
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
    groups:
      actions:  # the two Pages actions must move together
        patterns: ["*"]
