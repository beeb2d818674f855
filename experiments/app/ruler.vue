<template>
  <span hidden></span>
</template>

<script>
// Charts are sized in pixels, so they have to be told how large the text is.
module.exports = {
  mounted() {
    this.observer = new ResizeObserver(() =>
      this.measure(parseFloat(getComputedStyle(document.documentElement).fontSize)));
    this.observer.observe(this.$el.closest(".epiecon") || document.body);
  },
  beforeDestroy() { this.observer.disconnect(); },
};
</script>
